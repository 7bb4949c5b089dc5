package drill

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"
)

// The constants of Linux that the calls use.
const (
	sockStream, afInet, afInet6       = 1, 2, 10
	solSocket, solTCP                 = 1, 6
	oRDWR, oNonblock, msgDontWait     = 2, 0x800, 0x40
	fGetFL, fSetFL                    = 3, 4
	shutRD, shutWR, shutRDWR          = 0, 1, 2
	siocInQ, siocOutQ, siocOutQUnsent = 0x541b, 0x5411, 0x894b
)

var constants = map[string]int64{
	"SOCK_STREAM": sockStream, "SOCK_NONBLOCK": oNonblock, "AF_INET": afInet, "AF_INET6": afInet6,
	"SOL_SOCKET": solSocket, "SOL_TCP": solTCP, "IPPROTO_TCP": solTCP,
	"O_RDWR": oRDWR, "O_NONBLOCK": oNonblock, "MSG_DONTWAIT": msgDontWait, "F_GETFL": fGetFL, "F_SETFL": fSetFL,
	"SHUT_RD": shutRD, "SHUT_WR": shutWR, "SHUT_RDWR": shutRDWR,
	"SIOCINQ": siocInQ, "FIONREAD": siocInQ, "SIOCOUTQ": siocOutQ, "SIOCOUTQNSD": siocOutQUnsent,
	"SO_REUSEADDR": soReuseAddr, "SO_ERROR": soError, "SO_SNDBUF": soSndBuf, "SO_RCVBUF": soRcvBuf,
	"SO_KEEPALIVE": soKeepAlive, "SO_LINGER": soLinger,
	"TCP_NODELAY": tcpNoDelay, "TCP_MAXSEG": tcpMaxSeg, "TCP_USER_TIMEOUT": tcpUserTimeout,
	"TCP_KEEPIDLE": tcpKeepIdle, "TCP_KEEPINTVL": tcpKeepIntvl, "TCP_KEEPCNT": tcpKeepCnt,
}

var errnos = map[string]syscall.Errno{
	"EAGAIN": syscall.EAGAIN, "EALREADY": syscall.EALREADY, "EBADF": syscall.EBADF, "EINVAL": syscall.EINVAL,
	"ECONNREFUSED": syscall.ECONNREFUSED, "ECONNRESET": syscall.ECONNRESET, "EINPROGRESS": syscall.EINPROGRESS,
	"EISCONN": syscall.EISCONN, "ENOTCONN": syscall.ENOTCONN, "EPIPE": syscall.EPIPE, "ETIMEDOUT": syscall.ETIMEDOUT,
	"EHOSTUNREACH": syscall.EHOSTUNREACH, "ENETUNREACH": syscall.ENETUNREACH, "EADDRINUSE": syscall.EADDRINUSE,
}

// A function is a system call. It runs as a task, so it may block.
type function struct {
	// forms lists the arguments that it takes: n is a number, . is "...", [ is a number in brackets,
	// and { is a struct linger.
	forms string
	do    func(r *run, s *socket, c *call) (int64, error)
}

var functions = map[string]function{
	"socket": {".nn nnn", (*run).socket}, "bind": {"n..", (*run).bind}, "listen": {"nn", (*run).listen},
	"accept": {"n..", (*run).accept}, "connect": {"n..", (*run).connect},
	"read": {"n.n", (*run).read}, "recv": {"n.nn", (*run).read},
	"write": {"n.n", (*run).write}, "send": {"n.nn", (*run).write},
	"shutdown": {"nn", (*run).shutdown}, "close": {"n", (*run).close},
	"fcntl": {"nn nnn", (*run).fcntl}, "ioctl": {"nn[", (*run).ioctl},
	"setsockopt": {"nnn[n nnn{n", (*run).setsockopt}, "getsockopt": {"nnn[[", (*run).getsockopt},
}

// A call is a system call, and what it must return.
type call struct {
	function
	name     string
	args     []int64
	form     string
	result   int64
	errno    syscall.Errno
	blocking bool
	duration time.Duration // of a blocking one
}

func (p *parser) call(when timing) *call {
	c, line := new(call), p.peek().line
	if c.blocking = p.accept("..."); c.blocking {
		if c.duration = p.time() - when.from; c.duration < 0 {
			p.failAt(line, "the call ends before it starts")
		}
	}
	c.name = p.peek().text
	c.function = lookup(p, "a system call", functions)
	p.expect("(")
	for more := true; more; more = p.accept(",") {
		form, value := p.argument()
		c.form, c.args = c.form+form, append(c.args, value)
		if len(c.args) > 8 {
			break
		}
	}
	if p.expect(")", "="); !slices.Contains(strings.Fields(c.forms), c.form) {
		p.failAt(line, "%s does not take these arguments", c.name)
	}
	if c.result = p.value(); c.result == -1 {
		c.errno = lookup(p, "an errno", errnos)
	}
	if p.accept("(") { // a remark for the reader
		for p.peek().kind == wordToken || p.peek().text == "|" {
			p.next()
		}
		p.expect(")")
	}
	return c
}

func (p *parser) argument() (form string, value int64) {
	switch {
	case p.accept("..."):
		return ".", 0
	case p.accept("["):
		value = p.value()
		p.expect("]")
		return "[", value
	case p.accept("{"):
		p.expect("onoff", "=")
		on := p.value() != 0
		p.expect(",", "linger", "=")
		value = p.value()
		if p.expect("}"); !on {
			value = -1 // as SetLinger takes it
		}
		return "{", value
	}
	return "n", p.value()
}

func (p *parser) value() (v int64) {
	for more := true; more; more = p.accept("|") {
		if errno, ok := errnos[p.peek().text]; ok {
			p.next()
			v |= int64(errno)
		} else if p.peek().kind == wordToken {
			v |= lookup(p, "a constant", constants)
		} else if p.accept("-") {
			v |= -int64(p.number("a number", math.MaxInt32))
		} else {
			v |= int64(p.number("a number", math.MaxInt32))
		}
	}
	return v
}

func (c *call) perform(r *run, e *event) error {
	if c.blocking && r.blocked != nil {
		return fmt.Errorf("the blocking call of line %d has not returned", r.blocked.line)
	}
	if c.blocking {
		r.blocked = e
	}
	returned := false
	r.world.Go(func() {
		err := c.check(c.invoke(r))
		if returned = true; c.blocking {
			end := e.when.from + c.duration
			if r.blocked = nil; err == nil {
				err = r.checkTime(c.name+" returned", r.now(), timing{from: end, to: end}, e.when.from)
			}
		}
		if err != nil && r.fault == nil {
			r.fault = &Failure{Line: e.line, Reason: err.Error()}
		}
	})
	if !c.blocking && !r.await(r.now()+patience, func() bool { return returned }) {
		return fmt.Errorf("%s blocks, and the line has no time for its end, as in +0...0.1", c.name)
	}
	return nil
}

func (c *call) invoke(r *run) (int64, error) {
	s := r.sockets[c.args[0]]
	if s == nil && c.name != "socket" {
		return 0, syscall.EBADF
	}
	return c.do(r, s, c)
}

// check compares what a call returned. An error that is no errno is the script's own mistake.
func (c *call) check(result int64, err error) error {
	var errno syscall.Errno
	switch {
	case err == nil, errors.Is(err, io.EOF), result > 0: // a short count comes without its error
	case errors.As(err, &errno):
		result = -1
	case errors.Is(err, os.ErrDeadlineExceeded):
		result, errno = -1, syscall.EAGAIN
	default:
		return fmt.Errorf("%s: %w", c.name, err)
	}
	if result != c.result || errno != c.errno {
		return fmt.Errorf("%s returned %s, not %s", c.name, returnText(result, errno), returnText(c.result, c.errno))
	}
	return nil
}

func returnText(result int64, errno syscall.Errno) string {
	if errno == 0 {
		return fmt.Sprint(result)
	}
	for name, known := range errnos {
		if known == errno {
			return "-1 " + name
		}
	}
	return fmt.Sprintf("-1 (%v)", errno)
}
