name: "A good-till-date order lives through an early close, a holiday and a change of lot"
rulebook: icx
previous_close: 1.02
date: 2026-12-24
steps:
  - {at: "10:00"}
  - {quote: [0.98, 1.00]}
  - {tape: [5000, 0.99]}
  - {by: A, firm: f1, side: buy, qty: 2000, until: 2026-12-29}
  - {by: A, firm: f2, side: buy, qty: 300, until: 2026-12-29}
  - {by: A, firm: f3, side: buy, qty: 1000}
  - {at: "13:00", expect: [expired f3]}
  # Below $1 the board lot is 500 shares, so f2 has become an odd lot.
  - {at: "2026-12-28 10:00", expect: [cancelled f2]}
  - {by: B, firm: f4, side: sell, qty: 500, expect: [rejected f4]}
  - {at: "2026-12-29 10:00"}
  - {quote: [0.98, 1.00]}
  - {by: B, firm: f5, side: sell, qty: 500, expect: [fill f1 500 0.99, fill f5 500 0.99]}
  - {at: "16:00", expect: [expired f1]}
