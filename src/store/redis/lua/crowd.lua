-- ARGV[3]: a queue whose messages are being gathered in a Redis that has refused a push.
allowWhenFull()
crowd(ARGV[3])
return finish(0)
