package netstack

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"

	"golang.org/x/net/dns/dnsmessage"
)

// Package net's resolver cannot serve here. Whatever it dials, it reads the host's resolv.conf and hosts
// file, and so would send the host's search domains through the tunnel.

// dnsRounds is how often each server is asked.
const dnsRounds = 2

var (
	errNoSuchHost = errors.New("no such host")
	errNoServer   = errors.New("no DNS server was given to CreateNetTUN")

	// hostLabel is RFC 1123 section 2.1, with the underscore that is in common use.
	hostLabel = regexp.MustCompile(`^\w([\w-]{0,61}\w)?$`)
)

// LookupHost is LookupContextHost without a context.
func (n *Net) LookupHost(host string) (addrs []string, err error) {
	return n.LookupContextHost(context.Background(), host)
}

// LookupContextHost returns a host's addresses in the families that the stack has, those of IPv6 first. It
// asks the servers in their order, waits five seconds for each, and goes round twice. The name is sent as
// it is: the machine's resolver, hosts file and search domains take no part. An error is a [*net.DNSError].
func (n *Net) LookupContextHost(ctx context.Context, host string) ([]string, error) {
	addrs, err := n.lookup(ctx, host)
	var texts []string
	for _, a := range addrs {
		texts = append(texts, a.String())
	}
	return texts, err
}

func (n *Net) lookup(ctx context.Context, host string) ([]netip.Addr, error) {
	has4, has6 := n.families()
	if !has4 && !has6 {
		return nil, dnsError(errNoSuchHost, host, "")
	}
	if a, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{a.WithZone("")}, nil
	}
	if !isHostName(host) {
		return nil, dnsError(errNoSuchHost, host, "")
	}
	var (
		addrs4, addrs6 []netip.Addr
		err4, err6     *net.DNSError
		both           sync.WaitGroup
	)
	if has6 {
		both.Go(func() { addrs6, err6 = n.askServers(ctx, host, dnsmessage.TypeAAAA) })
	}
	if has4 {
		addrs4, err4 = n.askServers(ctx, host, dnsmessage.TypeA)
	}
	both.Wait()
	switch {
	case len(addrs4)+len(addrs6) > 0:
		return slices.Concat(addrs6, addrs4), nil
	case err6 != nil && !err6.IsNotFound: // the name may yet exist
		return nil, err6
	}
	return nil, cmp.Or(err4, err6)
}

func isHostName(host string) bool {
	const maxName = 253 // RFC 1035 section 2.3.4, as text
	host = strings.TrimSuffix(host, ".")
	for label := range strings.SplitSeq(host, ".") {
		if !hostLabel.MatchString(label) {
			return false
		}
	}
	return len(host) <= maxName && strings.Trim(host, "0123456789.") != ""
}

// askServers returns at least one address of that type, or an error.
func (n *Net) askServers(ctx context.Context, host string, kind dnsmessage.Type) ([]netip.Addr, *net.DNSError) {
	name := dnsmessage.MustNewName(strings.TrimSuffix(host, ".") + ".") // isHostName has bounded it
	failure := dnsError(errNoServer, host, "")
	for _, server := range slices.Repeat(n.servers, dnsRounds) {
		addrs, err := n.ask(ctx, server, dnsmessage.Question{Name: name, Type: kind, Class: dnsmessage.ClassINET})
		if err == nil {
			return addrs, nil
		}
		if failure = dnsError(err, host, server.String()); failure.IsNotFound || ctx.Err() != nil {
			break
		}
	}
	return nil, failure
}

func dnsError(err error, host, server string) *net.DNSError {
	e := &net.DNSError{UnwrapErr: err, Err: err.Error(), Name: host, Server: server, IsNotFound: errors.Is(err, errNoSuchHost)}
	network, failed := errors.AsType[net.Error](err)
	e.IsTimeout, e.IsTemporary = failed && network.Timeout(), failed || errors.Is(err, errServerFailure)
	return e
}
