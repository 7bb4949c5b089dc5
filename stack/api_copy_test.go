package stack_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/stack/stacktest"
)

// apiWrapped hides what a connection is.
type apiWrapped struct{ io.Reader }

func TestAPIIdleCopyHoldsNoLargeBuffer(t *testing.T) {
	for name, run := range map[string]func(to, from *stack.TCPConn) (int64, error){
		"WriteTo":   func(to, from *stack.TCPConn) (int64, error) { return from.WriteTo(to) },
		"ReadFrom":  func(to, from *stack.TCPConn) (int64, error) { return to.ReadFrom(from) },
		"a limit":   func(to, from *stack.TCPConn) (int64, error) { return to.ReadFrom(io.LimitReader(from, 1<<30)) },
		"a wrapper": func(to, from *stack.TCPConn) (int64, error) { return to.ReadFrom(apiWrapped{from}) },
	} {
		apiRun(t, stacktest.Config{}, func(t *testing.T, pair *stacktest.Pair) {
			source, from := apiConnect(t, pair.Client, pair.Server, apiServer4)
			sink, to := apiConnect(t, pair.Client, pair.Server, apiServer6)
			var copied int64
			var copying sync.WaitGroup
			copying.Go(func() { copied = apiGet(run(to, from))(t) })
			for _, size := range []int{3, 1_000_003, 50_003} {
				apiTransfer(t, source, sink, size)
				if time.Sleep(time.Second); pair.Server.Stats().Memory != 0 {
					t.Errorf("%s holds %d after %d bytes", name, pair.Server.Stats().Memory, size)
				}
			}
			apiMust(t, source.Close())
			if copying.Wait(); copied != 1_050_009 {
				t.Errorf("%s counted %d", name, copied)
			}
		})
	}
}

func TestAPIStalledCopiesStayWithinTheBudget(t *testing.T) {
	const limit, relays, page = 1 << 20, 100, 4 << 10
	apiRun(t, stacktest.Config{Server: stack.Config{MemoryLimit: limit}}, func(t *testing.T, pair *stacktest.Pair) {
		var outside atomic.Int64
		stall := make(chan struct{})
		defer close(stall)
		for i := range relays {
			source, from := apiConnect(t, pair.Client, pair.Server, fmt.Sprint("192.0.2.2:", 80+i))
			apiGet(source.Write(make([]byte, 100_000)))(t)
			synctest.Wait()
			go func() {
				_, _ = from.WriteTo(apiWriter(func(p []byte) { outside.Add(int64(cap(p))); <-stall })) // it ends with the stack
			}()
		}
		time.Sleep(time.Second)
		if got := outside.Load(); got < relays*page || got > limit/4+(relays+32)*page {
			t.Errorf("their buffers are %d bytes", got)
		}
	})
}

type apiWriter func([]byte)

func (w apiWriter) Write(p []byte) (int, error) {
	w(p)
	return len(p), nil
}

func TestAPIIdleCopyEndsWithItsDeadlineOrItsLimit(t *testing.T) {
	apiRun(t, stacktest.Config{}, func(t *testing.T, pair *stacktest.Pair) {
		source, from := apiConnect(t, pair.Client, pair.Server, apiServer4)
		_, to := apiConnect(t, pair.Client, pair.Server, apiServer6)
		apiGet(source.Write(make([]byte, 10)))(t)
		apiGet(io.CopyN(to, from, 10))(t) // which must not wait for an eleventh
		apiMust(t, from.SetReadDeadline(time.Now().Add(time.Minute)))
		if _, err := from.WriteTo(to); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Error(err)
		}
	})
}

// apiCounted stands for what proxies put around their connections.
type apiCounted struct{ net.Conn }

// apiPartial is a connection with nothing but Read, as tests make them.
type apiPartial struct {
	net.Conn
	r io.Reader
}

func (c apiPartial) Read(p []byte) (int, error) { return c.r.Read(p) }

func TestAPICopyKeepsTheDatagramsOfAWrappedSocket(t *testing.T) {
	for name, wrap := range map[string]func(net.Conn) io.Reader{
		"a limit":           func(c net.Conn) io.Reader { return io.LimitReader(c, 1<<20) },
		"a wrapper":         func(c net.Conn) io.Reader { return apiCounted{c} },
		"with no LocalAddr": func(net.Conn) io.Reader { return apiPartial{r: bytes.NewReader(apiData(9000))} },
	} {
		apiRun(t, stacktest.Config{}, func(t *testing.T, pair *stacktest.Pair) {
			client, _ := apiConnect(t, pair.Client, pair.Server, apiServer4)
			source := apiGet(pair.Client.ListenUDP("udp", &net.UDPAddr{Port: 53}))(t)
			apiGet(source.WriteToUDP(apiData(9000), &net.UDPAddr{Port: 53}))(t)
			apiMust(t, source.SetDeadline(time.Now().Add(time.Second)))
			if n, _ := client.ReadFrom(wrap(source)); n != 9000 {
				t.Errorf("%s: copied %d bytes of 9000", name, n)
			}
		})
	}
}
