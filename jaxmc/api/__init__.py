"""The public functions: of a study in `studies`, and of a `Link` in `links`."""
