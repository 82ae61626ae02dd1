"""All that runs the user's code: functions, programs, and the processes that they run in. None of it needs torch."""
