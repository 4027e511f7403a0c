import time

__version__ = "0.2.0"

IMPORTED_AT = time.time()  # source that changed after this is not what is running
