package parity

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/utcp-stack/utcp/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

// A scenario has no expectations of its own: the kernel's record is what is expected.
type scenario struct {
	name string
	run  func(*world)
}

func TestParity(t *testing.T) {
	sandboxtest.Require(t)
	for _, s := range slices.Concat(stateScenarios(), connScenarios, addressScenarios, listenerScenarios, udpScenarios, messageScenarios) {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			want, got := newWorld(t, onKernel), newWorld(t, onStack)
			s.run(want)
			s.run(got)
			if len(want.record) == 0 || len(want.record) != len(got.record) {
				t.Errorf("the kernel recorded %d results and the stack %d", len(want.record), len(got.record))
			}
			for i := range min(len(want.record), len(got.record)) {
				if want.record[i] != got.record[i] {
					t.Errorf("\nkernel: %s\nstack:  %s", want.record[i], got.record[i])
				} else {
					t.Log(want.record[i])
				}
			}
		})
	}
}

// note records results, as in w.note("read")(c.Read(p)).
func (w *world) note(label ...any) func(results ...any) {
	return func(results ...any) {
		line := strings.TrimSpace(fmt.Sprintln(label...)) + " =>"
		for _, r := range results {
			line += " " + describe(r)
		}
		w.record = append(w.record, ephemeral.ReplaceAllStringFunc(line, hideEphemeral))
	}
}

var ephemeral = regexp.MustCompile(`:\d{5}\b`)

func hideEphemeral(port string) string {
	if n, _ := strconv.Atoi(port[1:]); n >= 32768 && n <= 60999 {
		return ":ephemeral"
	}
	return port
}

func describe(v any) string {
	if r := reflect.ValueOf(v); !r.IsValid() || r.Kind() == reflect.Pointer && r.IsNil() {
		return "nil"
	}
	switch v := v.(type) {
	case error:
		return describeError(v)
	case net.Conn:
		return fmt.Sprintf("%s(%s -> %s)", typeName(v), describe(v.LocalAddr()), describe(v.RemoteAddr()))
	case net.Listener:
		return fmt.Sprintf("%s(%s)", typeName(v), describe(v.Addr()))
	case *net.TCPAddr:
		return fmt.Sprintf("tcp/%d/%v", len(v.IP), v)
	case *net.UDPAddr:
		return fmt.Sprintf("udp/%d/%v", len(v.IP), v)
	case net.Addr:
		return v.Network() + "/" + v.String()
	case netip.AddrPort:
		return v.String()
	case []byte:
		return strconv.Quote(string(v))
	}
	return fmt.Sprint(v)
}

func typeName(v any) string { return reflect.TypeOf(v).Elem().Name() }

var sentinels = []error{
	io.EOF, net.ErrClosed, net.ErrWriteToConnected, os.ErrDeadlineExceeded, os.ErrClosed, os.ErrPermission,
	context.Canceled, context.DeadlineExceeded,
}

func describeError(err error) string {
	text := strconv.Quote(err.Error())
	// A dial that times out matches one deadline error or the other, by a race inside package net.
	op, _ := errors.AsType[*net.OpError](err)
	dialTimeout := op != nil && op.Op == "dial" && (errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded))
	for e := err; e != nil; e = errors.Unwrap(e) {
		switch e := e.(type) { //nolint:errorlint // each link of the chain is described
		case *net.OpError:
			text += fmt.Sprintf(" OpError(%s %s %s %s)", e.Op, e.Net, describe(e.Source), describe(e.Addr))
		case *os.SyscallError, syscall.Errno, *net.AddrError, *net.DNSError, net.UnknownNetworkError:
			text += fmt.Sprintf(" %T", e)
		default: // a type that no program can name
			text += " private"
		}
	}
	for _, s := range sentinels {
		if errors.Is(err, s) && !dialTimeout {
			text += " is(" + s.Error() + ")"
		}
	}
	if e, ok := err.(net.Error); ok { //nolint:errorlint // programs assert the outermost
		text += fmt.Sprintf(" timeout=%t temporary=%t", e.Timeout(), e.Temporary()) //nolint:staticcheck // net/http uses it
	}
	return text
}
