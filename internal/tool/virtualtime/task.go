package virtualtime

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"maps"
	"runtime/debug"
	"slices"
	"time"

	"github.com/utcp-stack/utcp/internal/simulated"
)

// A task is a coroutine.
type task struct {
	world  *World
	id     uint64
	resume *timer
	yield  func(struct{}) bool
	stop   func()
	parked bool
	woken  bool            // Wake came while the task was not parked
	ctx    context.Context // while it is watched
}

// unwind is the panic with which Close ends a task.
type unwind struct{}

// Go starts f as a task, which first runs when the world does. A panic in f comes out of the call
// that was running the world, with the task's stack in its message.
func (w *World) Go(f func()) {
	if w.closed {
		return
	}
	t := &task{world: w, id: w.set}
	next, stop := iter.Pull(func(yield func(struct{}) bool) {
		defer t.finish()
		t.yield = yield
		f()
	})
	t.stop = stop
	t.resume = w.newTimer(func() {
		w.current = t
		next()
		w.current = nil
	})
	w.tasks[t] = struct{}{}
	t.resume.Reset(0)
}

func (t *task) finish() {
	delete(t.world.tasks, t)
	t.world.current = nil
	switch r := recover().(type) {
	case nil, unwind:
	default:
		panic(fmt.Sprintf("%v\n\nin a virtual task at %v:\n%s", r, t.world.now, debug.Stack()))
	}
}

// Current returns the running task, and panics if the caller is not one.
func (w *World) Current() simulated.Task { return w.runningTask() }

func (w *World) runningTask() *task {
	if w.current == nil {
		panic("virtual: a call would block outside a task; make it inside World.Go")
	}
	return w.current
}

// Sleep suspends the running task for d. Wake does not cut it short.
func (w *World) Sleep(d time.Duration) {
	t := w.runningTask()
	t.resume.Reset(d)
	t.suspend()
}

func (t *task) suspend() {
	if !t.yield(struct{}{}) {
		panic(unwind{})
	}
}

func (t *task) Park(ctx context.Context) {
	w := t.world
	if w.current != t {
		panic("virtual: Park of a task that is not the running one")
	}
	if t.woken {
		t.woken = false
		return
	}
	t.parked = true
	if ctx.Done() != nil {
		t.ctx = ctx
		w.watched = append(w.watched, t)
	}
	t.suspend()
}

func (t *task) Wake() {
	if t.parked {
		t.parked = false
		t.resume.Reset(0)
	} else if !t.resume.pending() {
		t.woken = true
	}
}

// wakeCancelled polls, because context.AfterFunc would bring in a goroutine and with it an order
// that the seed does not decide. It runs between any two events, so a task that has been woken
// leaves the list before it can park again.
func (w *World) wakeCancelled() {
	if len(w.watched) == 0 {
		return
	}
	w.watched = slices.DeleteFunc(w.watched, func(t *task) bool {
		if t.parked && t.ctx.Err() != nil {
			t.Wake()
		}
		return !t.parked
	})
}

// Close ends the unfinished tasks, oldest first, by a panic out of Park or Sleep that runs their
// deferred calls. No event runs afterwards.
func (w *World) Close() {
	w.enter()
	defer func() { w.running = false }()
	w.closed = true
	byAge := func(a, b *task) int { return cmp.Compare(a.id, b.id) }
	for _, t := range slices.SortedFunc(maps.Keys(w.tasks), byAge) {
		w.current = t
		t.stop()
	}
	w.current, w.watched = nil, nil
	clear(w.tasks)
}
