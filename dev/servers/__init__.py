"""One module per server. A module with `up(service: Service)` is a name for `dev/services`.

`up` installs what is missing, starts its processes with `service.start`, and returns when they
answer. Stopping them is the framework's job.
"""
