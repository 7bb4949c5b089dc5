package drill

import (
	"fmt"
	"path"
	"regexp"
	"strconv"
	"strings"

	"github.com/utcp-stack/utcp/tcp"
	"github.com/utcp-stack/utcp/tcp/congestion"
	"github.com/utcp-stack/utcp/tcp/recovery"
)

// settings are what the sysctls stand for. A socket takes them when it is made.
type settings struct {
	tcp      tcp.Config
	saved    *tcp.Config // from before set_sysctls.py
	lateLine int         // of a command that came after a socket
}

// A command is shell text, as the changes that it would make. It is never executed.
type command []func(*settings)

func (c command) perform(r *run, e *event) error {
	for _, change := range c {
		change(&r.settings)
	}
	if len(c) > 0 && len(r.sockets) > 0 {
		r.settings.lateLine = e.line
	}
	return r.settings.tcp.Validate()
}

// A sysctl applies a value, and reports whether it is one that the stack has a setting for.
type sysctl func(cfg *tcp.Config, value string) bool

// numeric makes a sysctl that takes a number from least to most.
func numeric(least, most int, set func(cfg *tcp.Config, n int)) sysctl {
	return func(cfg *tcp.Config, value string) bool {
		n, err := strconv.Atoi(value)
		ok := err == nil && n >= least && n <= most
		if ok {
			set(cfg, n)
		}
		return ok
	}
}

// bufferSizes makes a sysctl that takes the least, first and greatest size, and heeds the last.
func bufferSizes(set func(cfg *tcp.Config, n int)) sysctl {
	return func(cfg *tcp.Config, value string) bool {
		sizes := strings.Fields(value)
		return len(sizes) == 3 && numeric(1, 1<<30, set)(cfg, sizes[2])
	}
}

var controllers = map[string]func() congestion.Controller{
	"reno": congestion.NewReno, "cubic": congestion.NewCUBIC, "bic": congestion.NewBIC, "bbr": congestion.NewBBR,
	"bbr1": congestion.NewBBRv1,
}

// sysctls are those under net.ipv4.
var sysctls = map[string]sysctl{
	"tcp_sack":                  numeric(0, 1, func(c *tcp.Config, n int) { c.Recovery.NoSACK = n == 0 }),
	"tcp_dsack":                 numeric(0, 1, func(c *tcp.Config, n int) { c.Recovery.NoDSACK = n == 0 }),
	"tcp_fack":                  numeric(0, 1, func(c *tcp.Config, n int) { c.Recovery.NoFACK = n == 0 }),
	"tcp_frto":                  numeric(0, 2, func(c *tcp.Config, n int) { c.Recovery.NoFRTO = n == 0 }),
	"tcp_recovery":              numeric(0, 1, func(c *tcp.Config, n int) { c.Recovery.NoRACK = n == 0 }),
	"tcp_reordering":            numeric(1, 300, func(c *tcp.Config, n int) { c.Recovery.DupThresh = n }),
	"tcp_timestamps":            numeric(0, 1, func(c *tcp.Config, n int) { c.NoTimestamps = n == 0 }),
	"tcp_window_scaling":        numeric(0, 1, func(c *tcp.Config, n int) { c.NoWindowScale = n == 0 }),
	"tcp_slow_start_after_idle": numeric(0, 1, func(c *tcp.Config, n int) { c.NoIdleRestart = n == 0 }),
	"tcp_mtu_probing":           numeric(0, 1, func(c *tcp.Config, n int) { c.NoBlackHoleDetection = n == 0 }),
	"tcp_rmem":                  bufferSizes(func(c *tcp.Config, n int) { c.MaxReceiveBuffer = n }),
	"tcp_wmem":                  bufferSizes(func(c *tcp.Config, n int) { c.MaxSendBuffer = n }),
	"tcp_ecn": numeric(0, 2, func(c *tcp.Config, n int) {
		c.ECN = []tcp.ECNMode{tcp.ECNOff, tcp.ECNRequest, tcp.ECNAccept}[n]
	}),
	"tcp_early_retrans": numeric(0, 4, func(c *tcp.Config, n int) {
		c.Recovery.NoTLP = n < 3
		c.Recovery.EarlyRetransmit = []recovery.EarlyMode{
			recovery.EarlyOff, recovery.EarlyUntilReordering, recovery.EarlyDelayed, recovery.EarlyDelayed, recovery.EarlyOff,
		}[n]
	}),
	"tcp_congestion_control": func(c *tcp.Config, name string) bool {
		c.Congestion = controllers[name]
		return c.Congestion != nil
	},
	// These two tune how Linux gathers data into large segments. The stack sends all that it may at once.
	"tcp_tso_win_divisor": numeric(0, 1<<16, func(*tcp.Config, int) {}),
	"tcp_min_tso_segs":    numeric(1, 1<<16, func(*tcp.Config, int) {}),
}

// applyDefaults has the effect of packetdrill's defaults.sh.
func applyDefaults(s *settings) {
	c, r := &s.tcp, &s.tcp.Recovery
	c.Congestion, c.ECN, c.NoTimestamps, c.NoIdleRestart = congestion.NewCUBIC, tcp.ECNOff, false, true
	c.MaxReceiveBuffer, c.MaxSendBuffer = 15<<20, 4<<20
	r.NoSACK, r.NoDSACK, r.NoFRTO, r.NoRACK, r.NoTLP = false, false, false, false, false
	r.NoFACK, r.DupThresh, r.EarlyRetransmit = true, 3, recovery.EarlyOff
}

// shellWord is a word with any quotes in it, a separator, or a comment.
var shellWord = regexp.MustCompile(`#.*|(?:"[^"]*"|'[^']*'|[^\s;])+|;`)

func (p *parser) command() (c command) {
	t := p.next()
	var words []string
	for i, text := range strings.Split(strings.Trim(t.text, "`")+"\n", "\n") {
		text, continued := strings.CutSuffix(text, `\`)
		found := shellWord.FindAllString(text, -1)
		if !continued {
			found = append(found, ";")
		}
		for _, w := range found {
			if w != ";" && w[0] != '#' {
				words = append(words, strings.NewReplacer(`"`, "", "'", "").Replace(w))
			} else if words != nil {
				if err := c.add(words); err != nil {
					p.failAt(t.line+i, "%v", err)
				}
				words = nil
			}
		}
	}
	return c
}

// add takes one shell command.
func (c *command) add(words []string) error {
	switch name := path.Base(words[0]); {
	case name == "defaults.sh" && len(words) == 1:
		*c = append(*c, applyDefaults)
	case name == "sysctl":
		words = words[1:]
		for len(words) > 0 && (words[0] == "-q" || words[0] == "-w") {
			words = words[1:]
		}
		return c.assign(words, "net.ipv4.")
	case name == "set_sysctls.py":
		*c = append(*c, func(s *settings) { s.saved = new(s.tcp) })
		return c.assign(words[1:], "/proc/sys/net/ipv4/")
	case name == "sysctl_restore_${PPID}.sh" && len(words) == 1:
		*c = append(*c, func(s *settings) {
			if s.saved != nil {
				s.tcp = *s.saved
			}
		})
	default:
		return fmt.Errorf("unknown command %.60q: drill runs no shell", strings.Join(words, " "))
	}
	return nil
}

func (c *command) assign(assignments []string, prefix string) error {
	for _, text := range assignments {
		key, value, _ := strings.Cut(text, "=")
		name, ok := strings.CutPrefix(key, prefix)
		set := sysctls[name]
		if !ok || set == nil {
			return fmt.Errorf("unknown sysctl %.60q", key)
		}
		if !set(new(tcp.Config), value) {
			return fmt.Errorf("%s cannot be %.40q", name, value)
		}
		*c = append(*c, func(s *settings) { set(&s.tcp, value) })
	}
	return nil
}
