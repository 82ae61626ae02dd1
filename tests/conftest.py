import signal

# A shell starts a background job with Ctrl-C ignored, and the tests of interruptions send it.
signal.signal(signal.SIGINT, signal.default_int_handler)
