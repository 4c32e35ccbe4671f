"""The bedside receiver: follows a source, forecasts, sounds alarms, stores readings and serves a page.

One thread decides everything, from memory. Whatever can hang (the source, the disk, a notification, a
browser) has a thread of its own, so that none of them can delay an alarm.

    source -> feed -> monitor (streams -> verdict -> annunciator) -> status -> dispatch -> notify
                         '-> store_writer -> store                      '-> page

`verdict` says which alarm is in force. Under `annunciator`, `policy` says when it sounds,
and `escalation` for whom.

`pipeline` joins these. `service` turns it for ever, and `once` for one fetch.
"""
