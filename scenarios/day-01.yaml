name: "Entry from 07:00, a delayed open, and expiry at the close"
rulebook: icx
previous_close: 10.00
steps:
  - {at: "06:59"}
  - {by: A, firm: f0, side: buy, qty: 1000, expect: [rejected f0]}
  - {at: "07:00"}
  - {by: A, firm: f1, side: buy, qty: 3000}
  - {by: B, firm: f2, side: sell, qty: 1000}
  - {by: B, conditional: c1, side: sell, qty: 20000}
  - {quote: [10.00, 10.02]}
  - {halt: true}
  - {at: "09:45"}
  - {halt: false, expect: [fill f1 1000 10.01, fill f2 1000 10.01]}
  - {at: "15:59:58"}
  - {by: C, conditional: c2, side: buy, qty: 20000, limit: 10.00}
  - {by: D, conditional: c3, side: buy, qty: 20000, expect: [invited c1, invited c3]}
  - {at: "16:00", expect: [expired f1, expired c2]}
  - {by: D, firm: f3, side: buy, qty: 20000, answers: c3, expect: [rejected f3]}
  # The close cut both invitations short, so neither counts.
  - {firm_ups: {B: 0/0, D: 0/0}}
