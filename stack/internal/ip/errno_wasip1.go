package ip

import "syscall"

// WASI has no EHOSTDOWN.
const errHostDown = syscall.EHOSTUNREACH
