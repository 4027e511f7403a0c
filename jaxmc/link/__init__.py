"""What a link is: the table of parameters, `Link` itself and the columns of its results. No physics."""
