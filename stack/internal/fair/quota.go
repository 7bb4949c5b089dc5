package fair

import "github.com/utcp-stack/utcp/internal/header"

// A Quota shares out what cannot be taken back, such as goroutines. A source gets no more once it has
// seven eighths of what the others have left, so there is some for the next. It takes no lock.
type Quota struct {
	Limit int

	used int
	held map[header.Addr]int
}

// Take gives a source n more, and reports whether it could.
func (q *Quota) Take(from header.Addr, n int) bool {
	if free := q.Limit - q.used; n > free || q.held[from]/7 >= free {
		return false
	}
	if q.held == nil {
		q.held = map[header.Addr]int{}
	}
	q.held[from] += n
	q.used += n
	return true
}

// Give returns what a source took.
func (q *Quota) Give(from header.Addr, n int) {
	q.used -= n
	if q.held[from] -= n; q.held[from] == 0 {
		delete(q.held, from)
	}
}
