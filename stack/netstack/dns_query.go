package netstack

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"

	"golang.org/x/net/dns/dnsmessage"
)

const (
	dnsPort    = 53
	dnsTimeout = 5 * time.Second
	// maxDatagram is far above the 512 bytes of RFC 1035 section 4.2.1, which some servers exceed.
	maxDatagram = 4096
)

var (
	errServerFailure = errors.New("the server failed to find an answer")
	errReferral      = errors.New("the server does not look up names for others")
)

// ask puts one question to one server: by UDP, and then by TCP if the answer did not fit.
func (n *Net) ask(ctx context.Context, server netip.Addr, q dnsmessage.Question) ([]netip.Addr, error) {
	to := netip.AddrPortFrom(server, dnsPort)
	r, err := n.exchange(ctx, "udp", to, q)
	if err == nil && r.Truncated {
		r, err = n.exchange(ctx, "tcp", to, q)
	}
	if err != nil {
		return nil, err
	}
	return r.addrs(q.Type)
}

// exchange waits for the response to its own query, and passes over any other message. The socket's
// random port and the random ID make that hard to forge: RFC 5452 section 9.
func (n *Net) exchange(ctx context.Context, network string, server netip.AddrPort, q dnsmessage.Question) (*response, error) {
	var id [2]byte
	rand.Read(id[:])
	query := dnsmessage.Message{
		Header:    dnsmessage.Header{ID: binary.BigEndian.Uint16(id[:]), RecursionDesired: true},
		Questions: []dnsmessage.Question{q},
	}
	packed, err := query.Pack()
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, dnsTimeout)
	defer cancel()
	c, err := n.dialOne(ctx, network, server, 1)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	defer context.AfterFunc(ctx, func() { c.Close() })()

	receive := readDatagram
	if network == "tcp" {
		packed, receive = append(binary.BigEndian.AppendUint16(nil, uint16(len(packed))), packed...), readFramed
	}
	for _, err = c.Write(packed); err == nil; {
		var message []byte
		if message, err = receive(c); err == nil {
			if r := new(response); r.answers(&query, message) {
				return r, nil
			}
		}
	}
	return nil, cmp.Or(ctx.Err(), err)
}

func readDatagram(c net.Conn) ([]byte, error) {
	message := make([]byte, maxDatagram)
	size, err := c.(*UDPConn).UDPConn.Read(message) // which says that the stack has closed, and not EOF
	return message[:size], err
}

// readFramed reads a message that follows its length: RFC 1035 section 4.2.2.
func readFramed(c net.Conn) ([]byte, error) {
	var size uint16
	if err := binary.Read(c, binary.BigEndian, &size); err != nil {
		return nil, err
	}
	message := make([]byte, size)
	_, err := io.ReadFull(c, message)
	return message, err
}

// A response is a message that has been parsed as far as its answers, which truncation may have cut.
type response struct {
	dnsmessage.Header
	rest dnsmessage.Parser
}

// answers parses message into r, and reports whether it has the query's ID and question.
func (r *response) answers(query *dnsmessage.Message, message []byte) bool {
	var err error
	if r.Header, err = r.rest.Start(message); err != nil || !r.Response || r.ID != query.ID {
		return false
	}
	questions, err := r.rest.AllQuestions()
	if err != nil || len(questions) != 1 {
		return false
	}
	got, want := &questions[0], &query.Questions[0]
	// Equal lengths keep the folding to ASCII.
	return got.Type == want.Type && got.Class == want.Class && got.Name.Length == want.Name.Length &&
		bytes.EqualFold(got.Name.Data[:got.Name.Length], want.Name.Data[:want.Name.Length])
}

// addrs returns at least one address of that type, or an error.
func (r *response) addrs(kind dnsmessage.Type) (addrs []netip.Addr, _ error) {
	switch r.RCode {
	case dnsmessage.RCodeSuccess:
	case dnsmessage.RCodeNameError:
		return nil, errNoSuchHost
	case dnsmessage.RCodeServerFailure:
		return nil, errServerFailure
	default:
		return nil, fmt.Errorf("the server answered %v", r.RCode)
	}
	records, err := r.rest.AllAnswers()
	if err != nil {
		return nil, fmt.Errorf("the server's answer is malformed: %w", err)
	}
	for _, record := range records {
		if a, ok := record.Body.(*dnsmessage.AResource); ok && kind == dnsmessage.TypeA {
			addrs = append(addrs, netip.AddrFrom4(a.A))
		} else if a, ok := record.Body.(*dnsmessage.AAAAResource); ok && kind == dnsmessage.TypeAAAA {
			addrs = append(addrs, netip.AddrFrom16(a.AAAA))
		}
	}
	switch {
	case len(addrs) > 0:
		return addrs, nil
	case len(records) == 0 && !r.Authoritative && !r.RecursionAvailable:
		return nil, errReferral
	}
	return nil, errNoSuchHost
}
