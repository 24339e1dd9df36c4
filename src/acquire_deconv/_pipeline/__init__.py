"""The one pipeline behind the function, the command and the plugin. Start at `run`."""
