name: "The BLX cross waits for its threshold, then crosses within ten seconds"
rulebook: icx
previous_close: 20.00
average_daily_volume: 500000
steps:
  - {quote: [20.00, 20.04]}
  - {by: A, firm: b1, side: buy, qty: 6000, cross: blx}
  - {by: B, firm: b2, side: buy, qty: 3000, limit: 20.03, cross: blx}
  # 2,400 shares could match, and this symbol's threshold is 2,500.
  - {by: C, firm: b3, side: sell, qty: 2400, cross: blx}
  - {by: D, firm: f1, side: sell, qty: 5000}
  - {wait: 10}
  - {by: D, firm: b4, side: sell, qty: 600, cross: blx}
  - {wait: 10, expect: [fill b1 2000 20.02, fill b2 1000 20.02, fill b3 2400 20.02, fill b4 600 20.02]}
