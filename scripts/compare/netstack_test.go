//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"go/ast"
	"go/build"
	"go/parser"
	"go/token"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	theirs "golang.zx2c4.com/wireguard/tun/netstack"

	ours "github.com/utcp-stack/utcp/stack/netstack"
	"github.com/utcp-stack/utcp/tun"
)

func TestNetstackHasTheWholeAPI(t *testing.T) {
	names := map[string][2]any{
		"CreateNetTUN":     {theirs.CreateNetTUN, ours.CreateNetTUN},
		"PingAddrFromAddr": {theirs.PingAddrFromAddr, ours.PingAddrFromAddr},
		"Net":              {&theirs.Net{}, &ours.Net{}},
		"PingConn":         {&theirs.PingConn{}, &ours.PingConn{}},
		"PingAddr":         {theirs.PingAddr{}, ours.PingAddr{}},
	}
	m := matcher{t, map[[2]reflect.Type]bool{}}
	exported := exportedNames(t, reflect.TypeFor[theirs.Net]().PkgPath())
	for _, name := range exported {
		if pair, ok := names[name]; ok {
			m.match(name, reflect.TypeOf(pair[0]), reflect.TypeOf(pair[1]))
		} else {
			t.Errorf("%s has no counterpart", name)
		}
	}
	if len(exported) != len(names) {
		t.Errorf("found only %q", exported)
	}
}

// exportedNames reads a package's source, since reflection cannot list what it declares.
func exportedNames(t *testing.T, path string) (names []string) {
	pkg, err := build.Import(path, ".", 0)
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range pkg.GoFiles {
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(pkg.Dir, name), nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		ast.FileExports(file)
		ast.Inspect(file, func(node ast.Node) bool {
			switch d := node.(type) {
			case *ast.File, *ast.GenDecl:
				return true
			case *ast.FuncDecl:
				if d.Recv == nil {
					names = append(names, d.Name.Name)
				}
			case *ast.TypeSpec:
				names = append(names, d.Name.Name)
			case *ast.ValueSpec:
				for _, id := range d.Names {
					names = append(names, id.Name)
				}
			}
			return false
		})
	}
	return names
}

// A matcher checks that one of our types can stand for one of theirs. It follows signatures, and so
// reaches gonet's types.
type matcher struct {
	*testing.T
	seen map[[2]reflect.Type]bool
}

func (m matcher) match(where string, want, got reflect.Type) {
	pair := [2]reflect.Type{want, got}
	if want == got || m.seen[pair] {
		return
	}
	m.seen[pair] = true
	switch kind := want.Kind(); {
	case kind != got.Kind() || want.Name() != got.Name():
		m.Errorf("%s: %v is not %v", where, got, want)
		return
	case kind == reflect.Pointer:
		m.match(where, want.Elem(), got.Elem())
	case kind == reflect.Struct && got.PkgPath() == reflect.TypeFor[ours.Net]().PkgPath():
		for field := range want.Fields() {
			if field.IsExported() {
				m.Errorf("%s: the field %s has no counterpart", where, field.Name)
			}
		}
	case kind == reflect.Func && want.NumIn() == got.NumIn() && want.NumOut() == got.NumOut() && want.IsVariadic() == got.IsVariadic():
		for i := range want.NumIn() {
			m.match(where, want.In(i), got.In(i))
		}
		for i := range want.NumOut() {
			m.match(where, want.Out(i), got.Out(i))
		}
	default:
		m.Errorf("%s: %v is not %v", where, got, want)
	}
	for method := range want.Methods() {
		if counterpart, ok := got.MethodByName(method.Name); ok {
			m.match(fmt.Sprint(got, ".", method.Name), method.Type, counterpart.Type)
		} else {
			m.Errorf("%v has no method %s", got, method.Name)
		}
	}
}

// An eitherNet is the Net of either package.
type eitherNet[L net.Listener, U net.PacketConn] interface {
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
	ListenTCP(*net.TCPAddr) (L, error)
	ListenUDP(*net.UDPAddr) (U, error)
	LookupHost(string) ([]string, error)
}

func TestNetstackBehavesAlike(t *testing.T) {
	want, got := observe(t, theirs.CreateNetTUN), observe(t, ours.CreateNetTUN)
	for what := range want {
		if got[what] != want[what] {
			t.Errorf("%s: got %s, want %s", what, got[what], want[what])
		}
	}
}

// observe runs one program on two joined hosts, and returns what that could tell the packages apart by.
func observe[L net.Listener, U net.PacketConn, N eitherNet[L, U]](
	t *testing.T, create func(_, _ []netip.Addr, _ int) (tun.Device, N, error),
) map[string]string {
	seen := map[string]string{}
	note := func(what string, values ...any) {
		for _, v := range values {
			seen[what] += describe(v) + " "
		}
	}
	must := func(err error) {
		if t.Helper(); err != nil {
			t.Fatal(err)
		}
	}
	var devs [2]tun.Device
	var hosts [2]N
	for i := range hosts {
		var err error
		devs[i], hosts[i], err = create([]netip.Addr{
			netip.MustParseAddr(fmt.Sprint("10.0.0.", i+1)), netip.MustParseAddr(fmt.Sprint("fd00::", i+1)),
		}, nil, 1420)
		must(err)
	}
	// The devices stay open, since closing gVisor's races with its last packets.
	carry(devs[0], devs[1])
	carry(devs[1], devs[0])
	client, server, buf := hosts[0], hosts[1], make([]byte, 100)
	name, err := devs[0].Name()
	note("device", name, err, <-devs[0].Events(), devs[0].File() == nil)
	dial := func(network, address string) net.Conn {
		c, err := client.DialContext(t.Context(), network, address)
		must(err)
		must(c.SetDeadline(time.Now().Add(time.Minute)))
		return c
	}
	finish := func(what string, c net.Conn) {
		must(c.SetDeadline(time.Now().Add(-time.Second)))
		_, err := c.Read(buf)
		note(what+" past its deadline", err)
		must(c.SetDeadline(time.Now().Add(time.Minute)))
		note(what+" closed twice", c.Close(), c.Close())
		_, err = c.Read(buf)
		note(what+" closed", err)
	}

	for i, local := range []net.IP{nil, {10, 0, 0, 2}, net.ParseIP("fd00::2")} {
		l, err := server.ListenTCP(&net.TCPAddr{IP: local, Port: 80 + i})
		must(err)
		u, err := server.ListenUDP(&net.UDPAddr{IP: local, Port: 80 + i})
		must(err)
		for _, host := range []string{"10.0.0.2", "[::ffff:10.0.0.2]", "[fd00::2]"} {
			address := fmt.Sprint(host, ":", 80+i)
			c, err := client.DialContext(t.Context(), "tcp", address)
			if note("TCP to "+address, err); err != nil {
				continue
			}
			s, err := l.Accept()
			must(err)
			note("accepted at "+address, s.LocalAddr(), s.RemoteAddr())
			finish("TCP to "+address, c)

			c = dial("udp", address)
			_, err = c.(net.PacketConn).WriteTo([]byte("hello"), nil)
			must(err)
			must(u.SetDeadline(time.Now().Add(time.Minute)))
			n, from, err := u.ReadFrom(buf)
			note("UDP to "+address, n, from, err)
			finish("UDP to "+address, c)
		}
		note("listener closed twice", l.Close(), l.Close())
	}
	for host, kind := range map[string]byte{"10.0.0.2": 8, "fd00::2": 128} {
		c := dial("ping", host)
		note("ping "+host, c.LocalAddr(), c.RemoteAddr())
		must(c.SetDeadline(time.Now().Add(-time.Second)))
		_, err := c.Read(buf)
		note("ping "+host, err)
		n, err := c.Write([]byte{kind, 0, 0, 0, 0, 0, 0, 1})
		note("ping "+host, n, err, c.Close())
	}
	for _, host := range []string{"", "10.0.0.9", "::ffff:10.0.0.9", "fe80::1%eth0", "a b", "1.2.3", "localhost"} {
		addrs, err := client.LookupHost(host)
		note("lookup "+host, addrs, err)
	}
	for _, c := range [][2]string{{"ip", "10.0.0.2"}, {"tcp", ":80"}, {"udp", "10.0.0.2:domain"}, {"udp6", "10.0.0.2:53"}, {"ping4", "fd00::2"}} {
		conn, err := client.DialContext(t.Context(), c[0], c[1])
		note(fmt.Sprint("dial ", c), conn, err)
	}
	return seen
}

// describe leaves out what may differ: ports, and the text of errors.
func describe(v any) string {
	switch v := v.(type) {
	case *net.TCPAddr:
		return v.AddrPort().Addr().String()
	case *net.UDPAddr:
		return v.AddrPort().Addr().String()
	case net.Addr:
		return fmt.Sprintf("%T %s %v", v, v.Network(), v)
	case error:
		dns, _ := errors.AsType[*net.DNSError](v)
		return fmt.Sprintf("%T(EOF %t, timeout %t, not found %t)", v,
			errors.Is(v, io.EOF), os.IsTimeout(v), dns != nil && dns.IsNotFound)
	}
	return fmt.Sprint(v)
}

// carry has a queue, since gVisor's Write waits until its answer has been read.
func carry(from, to tun.Device) {
	queue := make(chan []byte, 1000)
	go func() {
		defer close(queue)
		for {
			bufs, sizes := [][]byte{make([]byte, 1500)}, []int{0}
			if _, err := from.Read(bufs, sizes, 0); err != nil {
				return
			}
			queue <- bufs[0][:sizes[0]]
		}
	}()
	go func() {
		for packet := range queue {
			_, _ = to.Write([][]byte{packet}, 0) // the program sees any failure
		}
	}()
}
