// Package readable waits for a kernel's socket to have something to read, without reading it.
package readable

// An Await blocks until a Read would not. If it has to wait, it calls idle first.
type Await func(idle func())
