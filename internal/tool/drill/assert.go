package drill

import (
	"fmt"
	"maps"
	"math"
	"regexp"
	"strings"

	"github.com/utcp-stack/utcp/tcp"
	"github.com/utcp-stack/utcp/tcp/recovery"
)

// infoConstants have Linux's values.
var infoConstants = map[string]int64{
	"TCP_CA_Open": 0, "TCP_CA_Disorder": 1, "TCP_CA_CWR": 2, "TCP_CA_Recovery": 3, "TCP_CA_Loss": 4,
	"TCP_ESTABLISHED": 1, "TCP_SYN_SENT": 2, "TCP_SYN_RECV": 3, "TCP_FIN_WAIT1": 4, "TCP_FIN_WAIT2": 5,
	"TCP_TIME_WAIT": 6, "TCP_CLOSE": 7, "TCP_CLOSE_WAIT": 8, "TCP_LAST_ACK": 9, "TCP_CLOSING": 11,
	"TCP_INFINITE_SSTHRESH": math.MaxInt32,
}

var (
	linuxStates = map[tcp.State]int64{
		tcp.Established: 1, tcp.SynSent: 2, tcp.SynReceived: 3, tcp.FinWait1: 4, tcp.FinWait2: 5,
		tcp.TimeWait: 6, tcp.Closed: 7, tcp.CloseWait: 8, tcp.LastAck: 9, tcp.Closing: 11,
	}
	linuxCAStates = map[recovery.State]int64{
		recovery.Open: 0, recovery.Disorder: 1, recovery.CWR: 2, recovery.Recovery: 3, recovery.Loss: 4,
	}
)

// variables returns the fields of tcp_info, in Linux's units.
func variables(i tcp.Info) map[string]int64 {
	mss, repairs := max(i.MSS, 1), &i.Stats.Recovery
	ssthresh := int64(i.Ssthresh / mss)
	if i.Ssthresh >= 1<<30 { // above any window, so it has never been set
		ssthresh = math.MaxInt32
	}
	return map[string]int64{
		"tcpi_state": linuxStates[i.State], "tcpi_ca_state": linuxCAStates[i.RecoveryState],
		"tcpi_snd_cwnd": int64(i.Cwnd / mss), "tcpi_snd_ssthresh": ssthresh, "tcpi_reordering": int64(i.DupThresh),
		"tcpi_unacked": int64(i.UnackedSegments), "tcpi_sacked": int64(i.SACKedSegments), "tcpi_lost": int64(i.LostSegments),
		"tcpi_snd_mss": int64(i.MSS), "tcpi_advmss": int64(i.AdvertisedMSS), "tcpi_snd_wnd": int64(i.SendWindow),
		"tcpi_rtt": i.SRTT.Microseconds(), "tcpi_rttvar": i.RTTVar.Microseconds(),
		"tcpi_min_rtt": i.MinRTT.Microseconds(), "tcpi_rto": i.RTO.Microseconds(),
		"tcpi_total_retrans": repairs.Retransmits.Total(), "tcpi_dsack_dups": repairs.DSACKs,
		"tcpi_notsent_bytes": int64(i.Unsent), "tcpi_bytes_received": i.Stats.BytesReceived,
	}
}

var comparisons = map[string]func(a, b int64) bool{
	"==": func(a, b int64) bool { return a == b }, "!=": func(a, b int64) bool { return a != b },
	"<": func(a, b int64) bool { return a < b }, "<=": func(a, b int64) bool { return a <= b },
	">": func(a, b int64) bool { return a > b }, ">=": func(a, b int64) bool { return a >= b },
}

// An assertion is a chain of comparisons, as in 1 <= tcpi_lost < 4.
type assertion struct {
	line      int
	text      string
	operands  []string
	operators []string
}

type assertions []assertion

var (
	// statement is Python up to a semicolon or a comment that is outside quotes.
	statement = regexp.MustCompile(`#.*|(?:"[^"]*"|'[^']*'|[^;#])+`)
	// The message after a comma is left unread: a failure shows the values anyway.
	assertStatement = regexp.MustCompile(`^assert\s+([^,]+?)\s*(?:,.+)?$`)
	comparison      = regexp.MustCompile(`[=!<>]=|[<>]`)
	decimal         = regexp.MustCompile(`^(?:0|[1-9]\d{0,17})$`)
)

func (p *parser) assertions() (list assertions) {
	t := p.next()
	known := variables(tcp.Info{})
	maps.Copy(known, infoConstants)
	for i, line := range strings.Split(t.text[2:len(t.text)-2], "\n") {
		for _, text := range statement.FindAllString(line, -1) {
			if text = strings.TrimSpace(text); text == "" || text[0] == '#' {
				continue
			}
			match := assertStatement.FindStringSubmatch(text)
			if match == nil || !comparison.MatchString(match[1]) {
				p.failAt(t.line+i, "%.60q is not an assert with a comparison: drill runs no Python", text)
				return nil
			}
			a := assertion{t.line + i, match[1], comparison.Split(match[1], -1), comparison.FindAllString(match[1], -1)}
			for j, operand := range a.operands {
				a.operands[j] = strings.TrimSpace(operand)
				if _, ok := evaluate(a.operands[j], known); !ok {
					p.failAt(a.line, "%.60q is not a number, or a field or constant that drill knows", a.operands[j])
				}
			}
			list = append(list, a)
		}
	}
	return list
}

func evaluate(operand string, names map[string]int64) (v int64, ok bool) {
	if decimal.MatchString(operand) {
		_, err := fmt.Sscan(operand, &v)
		return v, err == nil
	}
	v, ok = names[operand]
	return v, ok
}

func (list assertions) perform(r *run, _ *event) error {
	names := map[string]int64{"tcpi_state": linuxStates[r.flow.lastEvent.State]}
	if s := r.flow.socket; s != nil && s.conn != nil {
		names = variables(s.conn.Info())
	}
	maps.Copy(names, infoConstants)
	for _, a := range list {
		if err := a.check(names); err != nil {
			return &Failure{Line: a.line, Reason: err.Error()}
		}
	}
	return nil
}

func (a *assertion) check(names map[string]int64) error {
	holds, found := true, ""
	var left int64
	for i, operand := range a.operands {
		v, ok := evaluate(operand, names)
		if !ok {
			return fmt.Errorf("%s is not known until accept or connect has returned", operand)
		}
		if strings.HasPrefix(operand, "tcpi_") {
			found += fmt.Sprintf(", %s is %d", operand, v)
		}
		holds, left = holds && (i == 0 || comparisons[a.operators[i-1]](left, v)), v
	}
	if !holds {
		return fmt.Errorf("assert %s is false%s", a.text, found)
	}
	return nil
}
