# These two watch real time pass. Beside a busy test, a slow process would look like a stuck one.
seq:
  - t/query/overload.t
  - t/query/timeout.t
  - par: '**'
