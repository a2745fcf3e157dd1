"""The `eotd-rx` command. Its jobs are imported only when run, which keeps --help quick."""
