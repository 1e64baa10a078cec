"""The command line. Commands import their libraries late, so that --help is quick."""
