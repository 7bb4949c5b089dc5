//go:build !wasip1

package ip

import "syscall"

const errHostDown = syscall.EHOSTDOWN
