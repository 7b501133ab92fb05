kind: local
workers: null       # all the cores that this process may use
