package bench

import (
	"net"
	"os"
	"runtime"
	"strconv"
	"strings"
	"time"
)

// idle measures the memory of connections that have carried a byte each way.
func idle(w *worker) error {
	w.measure = func() error {
		conns := make([]net.Conn, w.Work.Conns)
		before := liveMemory()
		if err := w.dialAll(conns, greet); err != nil {
			return err
		}
		time.Sleep(w.settlingTime())
		w.tally.Memory = liveMemory() - before
		runtime.KeepAlive(conns)
		return nil
	}
	return nil
}

// settlingTime is the wait for delayed ACKs, and for whatever frees buffers.
func (w *worker) settlingTime() time.Duration { return min(w.Duration, time.Second) }

func liveMemory() int64 {
	runtime.GC()
	runtime.GC() // a sync.Pool takes two to empty
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc + m.StackInuse)
}

// socketSize returns what the kernel allocates for a socket in a poller. It goes by the sizes of the
// objects, since the slabs' growth is the whole machine's, the peer's sockets included.
func socketSize() (size int64, known bool) {
	text, err := os.ReadFile("/proc/slabinfo")
	if err != nil {
		return 0, false
	}
	return sumSlabObjects(string(text), "TCP", "sock_inode_cache", "dentry", "filp", "eventpoll_epi")
}

func sumSlabObjects(slabinfo string, names ...string) (sum int64, known bool) {
	sizes := map[string]string{}
	for line := range strings.Lines(slabinfo) {
		if fields := strings.Fields(line); len(fields) > 3 {
			sizes[fields[0]] = fields[3]
		}
	}
	for _, name := range names {
		size, err := strconv.ParseInt(sizes[name], 10, 64)
		if err != nil {
			return 0, false
		}
		sum += size
	}
	return sum, true
}
