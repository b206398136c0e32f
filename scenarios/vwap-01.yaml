name: "The VWAP cross: pro rata at the previous close, corrected at 16:10"
rulebook: icx
previous_close: 50.00
steps:
  - {at: "07:30"}
  - {by: A, firm: v1, side: buy, qty: 30000, cross: vwap}
  - {by: B, firm: v2, side: buy, qty: 10000, cross: vwap}
  - {by: C, firm: v3, side: sell, qty: 20000, cross: vwap}
  - {by: D, firm: v4, side: buy, qty: 40000, cross: vwap, all_or_none: true}
  - {by: D, firm: v5, side: buy, qty: 1000, limit: 50.00, cross: vwap, expect: [rejected v5]}
  - {at: "09:15",
     expect: [fill v1 15000 50.00, fill v2 5000 50.00, fill v3 20000 50.00, cancelled v1, cancelled v2, cancelled v4]}
  - {by: D, firm: v6, side: buy, qty: 1000, cross: vwap, expect: [rejected v6]}
  - {at: "10:00"}
  - {tape: [1000, 50.10]}
  - {tape: [2000, 50.20]}
  - {at: "16:09"}
  - {at: "16:10", expect: [corrected v1 15000 50.1667, corrected v2 5000 50.1667, corrected v3 20000 50.1667]}
