# Your own problems: set suite.path to a file, a folder or a glob.
_target_: cpqp.suites.Files
