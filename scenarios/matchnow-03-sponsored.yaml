name: "The human is a sponsored user, and picks its sponsor as it firms up"
rulebook: matchnow
previous_close: 10.00
sponsored: {C: [D, E]}
steps:
  - {quote: [10.00, 10.02]}
  - {by: A, conditional: c1, side: sell, qty: 50000, peg: far}
  - {by: B, conditional: c2, side: sell, qty: 100000, peg: mid, limit: 10.02}
  - {by: C, conditional: c3, side: buy, qty: 75000, peg: near, offset: 0.01, class: manual,
     expect: [invited c3]}
  - {wait: 2}
  # With two sponsors it must name one. The reject leaves the invitation open.
  - {by: C, firm: f0, side: buy, qty: 50000, peg: near, offset: 0.01, answers: c3,
     expect: [rejected f0]}
  - {by: C, firm: f3, side: buy, qty: 50000, peg: near, offset: 0.01, answers: c3, sponsor: E,
     expect: [invited c1]}
  - {by: A, firm: f1, side: sell, qty: 40000, peg: mid, answers: c1,
     expect: [fill f1 40000 10.01, fill f3 40000 10.01, cancelled f3]}
  - {firm_ups: {A: 1/1, C: 1/1, E: 0/0}}
