package fair

import "slices"

// rank is an element's place in its ranking.
type rank struct{ index int }

func (r *rank) place() *int { return &r.index }

type ranked[T any] interface {
	before(T) bool
	place() *int
}

// A ranking is a [container/heap.Interface] whose elements know their places.
type ranking[T ranked[T]] []T

func (r ranking[T]) Len() int           { return len(r) }
func (r ranking[T]) Less(i, j int) bool { return r[i].before(r[j]) }

func (r ranking[T]) Swap(i, j int) {
	r[i], r[j] = r[j], r[i]
	*r[i].place(), *r[j].place() = i, j
}

func (r *ranking[T]) Push(x any) {
	element := x.(T)
	*element.place() = len(*r)
	*r = append(*r, element)
}

func (r *ranking[T]) Pop() any {
	last := len(*r) - 1
	element := (*r)[last]
	if *r = slices.Delete(*r, last, last+1); cap(*r) > 64 && last < cap(*r)/4 {
		*r = slices.Clone(*r)
	}
	return element
}
