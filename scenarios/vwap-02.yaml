name: "The VWAP cross: a symbol that never opens has its fills busted"
rulebook: icx
previous_close: 50.00
steps:
  - {at: "08:00"}
  - {halt: true}
  - {by: A, firm: v1, side: buy, qty: 5000, cross: vwap}
  - {by: B, firm: v2, side: sell, qty: 5000, cross: vwap}
  - {at: "09:15", expect: [fill v1 5000 50.00, fill v2 5000 50.00]}
  - {at: "16:10", expect: [busted v1 5000 50.00, busted v2 5000 50.00]}
