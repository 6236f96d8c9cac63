"""One module a command, each with a function `command`, and with `FLAGS` if it takes only some of the keywords'."""
