"""The bedside receiver: follows a source, forecasts, sounds alarms, stores readings and serves a page.

One thread decides everything, from memory. Whatever can hang (the source, the disk, a notification, a
browser) has a thread of its own, so that none of them can delay an alarm.

    source -> feed -> monitor (streams -> verdict -> policy) -> status -> dispatch -> notify
                         '-> store_writer -> store                 '-> page

`pipeline` joins these. `service` turns it for ever, and `once` for one fetch.
"""
