"""The kernel. It alone writes a grant, an allowance or a hold, and it checks every raise itself.

Rules, turns, trims, deadlines and probes only *propose*, in a slot's SHARE and DIP. Whatever they write
there, the holds rise only within the *ceiling*: the line's capacity, by the gauge's most cautious estimate.
The names in capitals are the columns and flags of `slots`.

| Event                      | Where              | What it does to a slot                                   |
|----------------------------|--------------------|----------------------------------------------------------|
| A share or a dip is lower  | `Ledger.lower`     | GRANT falls to it. OUT and HOLD stay.                    |
| They are higher            | `Ledger.lift`      | GRANT, OUT and HOLD rise, within ALLOWED and the ceiling |
| This node cuts             | `Ledger.cut`       | GRANT and OUT shrink. A stuck OUT stays, as does HOLD.   |
| A report answers a poll    | `Ledger.confirm`   | OUT becomes the GRANT that the poll had                  |
| A report has a record      | `Ledger.take`      | HOLD is the higher of the child's and GRANT              |
| It has given up its grant  | `Ledger.take`      | GRANT falls to its hold, and ALLOWED with it; VOID       |
| The child has been silent  | `Ledger.miss`      | STUCK: OUT is HOLD, and the others must make room        |
| Its leases have run out    | `Ledger.miss`      | GRANT is 0, and HOLD is the fallback                     |
| The parent's poll comes    | `Allowance.take`   | ALLOWED falls, or rises under a lease unless VOID        |
| The parent's cut comes     | `Allowance.cut`    | ALLOWED shrinks                                          |
| This node's lease runs out | `Allowance.lapse`  | ALLOWED is the fallback; VOID                            |
| A charger's offer moves    | `Offer.move`       | HOLD rises with it, and falls once the car has followed  |
| Its car leaves or spreads  | `Offer.give_back`  | ALLOWED is 0; VOID                                       |

These always hold, and are assertions, which the tests run and `fairamp flash` leaves out:

1. GRANT ≤ ALLOWED ≤ MOST, and a charger's offer is no more than ALLOWED.
2. GRANT ≤ OUT ≤ HOLD, and no HOLD is below the fallback or COUNTED.
3. After a raise, the holds on each of that slot's phases add up to no more than the ceiling.

`lease` has the rules of time: for how long a grant counts, and when a silent child's hold is free.
"""
