package stack

import "github.com/utcp-stack/utcp/stack/internal/ip"

// A Refusal is a way to turn down an intercepted request or flow. All but Silence send an ICMP
// "destination unreachable", from the address that the client was trying to reach.
type Refusal uint8

// The refusals, and the error that each gives a TCP client on Linux. A UDP client hears only of the last two.
const (
	Silence            Refusal = iota // none, until the client gives up
	NetworkUnreachable                // ENETUNREACH
	HostUnreachable                   // EHOSTUNREACH
	PortUnreachable                   // ECONNREFUSED
	Prohibited                        // EHOSTUNREACH over IPv4, and EACCES over IPv6
)

// refuse answers the packet that starts with quote. A Refusal that has no name counts as Prohibited.
func (s *Stack) refuse(quote []byte, how Refusal) {
	why := ip.Prohibited
	switch how {
	case Silence:
		return
	case NetworkUnreachable:
		why = ip.NoNetwork
	case HostUnreachable:
		why = ip.NoHost
	case PortUnreachable:
		why = ip.NoPort
	default:
	}
	s.host.ReportUnreachable(quote, false, why)
}
