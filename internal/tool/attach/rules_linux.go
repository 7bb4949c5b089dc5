package attach

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// tableName names the one inet table that holds the rules of all attachments.
// They share it because a packet must pass every table, and each attachment's
// own would drop the others' packets.
const tableName = "utcp"

type exprs = []expr.Any

var (
	accept     = exprs{&expr.Verdict{Kind: expr.VerdictAccept}}
	drop       = exprs{&expr.Counter{}, &expr.Verdict{Kind: expr.VerdictDrop}}
	masquerade = exprs{&expr.Masq{}}
)

func rulesStep(rec *record) step {
	var roles []string
	for _, e := range rec.Attachments {
		role := "forward "
		if e.NAT {
			role = "masquerade "
		}
		roles = append(roles, role+e.Name+" through "+e.NIC)
	}
	what := "delete the nftables table 'inet " + tableName + "'"
	if len(roles) > 0 {
		what = "write the nftables table 'inet " + tableName + "': " + strings.Join(roles, ", ")
	}
	return step{what, func() error { return writeRules(rec) }}
}

// writeRules replaces the table, in one transaction, by what rec calls for.
func writeRules(rec *record) error {
	conn := new(nftables.Conn)
	table := &nftables.Table{Name: tableName, Family: nftables.TableFamilyINet}
	if len(rec.Attachments) == 0 {
		if present, err := hasTable(); !present {
			return err
		}
	}
	conn.DelTable(conn.AddTable(table)) // adding first, as deleting a missing table fails
	if len(rec.Attachments) == 0 {
		return conn.Flush()
	}
	conn.AddTable(table)
	sources, forward, nat := rules(rec)
	for _, c := range []struct {
		chain nftables.Chain
		rules []exprs
	}{
		{nftables.Chain{Name: "prerouting", Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookPrerouting, Priority: nftables.ChainPriorityRaw}, sources},
		{nftables.Chain{Name: "forward", Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookForward, Priority: nftables.ChainPriorityFilter}, forward},
		{nftables.Chain{Name: "postrouting", Type: nftables.ChainTypeNAT, Hooknum: nftables.ChainHookPostrouting, Priority: nftables.ChainPriorityNATSource}, nat},
	} {
		if len(c.rules) == 0 {
			continue
		}
		c.chain.Table = table
		conn.AddChain(&c.chain)
		for _, rule := range c.rules {
			conn.AddRule(&nftables.Rule{Table: table, Chain: &c.chain, Exprs: rule})
		}
	}
	return conn.Flush()
}

func rules(rec *record) (sources, forward, nat []exprs) {
	add := func(chain *[]exprs, parts ...exprs) { *chain = append(*chain, slices.Concat(parts...)) }
	for _, e := range rec.Attachments {
		// The device's user has no privilege, and may not forge a source.
		for _, addr := range e.Addrs {
			add(&sources, from(e.Name), source(addr), accept)
		}
		add(&sources, from(e.Name), drop)

		if e.NAT {
			// What conntrack calls invalid would leave with its private source.
			add(&forward, from(e.Name), to(e.NIC), state(expr.CtStateBitNEW|expr.CtStateBitESTABLISHED|expr.CtStateBitRELATED), accept)
			add(&forward, from(e.NIC), to(e.Name), state(expr.CtStateBitESTABLISHED|expr.CtStateBitRELATED), accept)
			for _, addr := range e.Addrs {
				add(&nat, to(e.NIC), source(addr), masquerade)
			}
		} else {
			add(&forward, from(e.Name), to(e.NIC), accept)
			add(&forward, from(e.NIC), to(e.Name), accept)
		}
		add(&forward, from(e.Name), drop)
		add(&forward, to(e.Name), drop)
	}
	// Forwarding that was off stays off for everyone else.
	for _, s := range rec.Sysctls {
		switch o := s.Opens; {
		case o == nil:
		case o.Link == "all":
			add(&forward, inFamily(o.Family), drop)
		default:
			add(&forward, inFamily(o.Family), from(o.Link), drop)
		}
	}
	return sources, forward, nat
}

func hasTable() (bool, error) {
	tables, err := new(nftables.Conn).ListTablesOfFamily(nftables.TableFamilyINet)
	return slices.ContainsFunc(tables, func(t *nftables.Table) bool { return t.Name == tableName }), err
}

func meta(key expr.MetaKey, value []byte) exprs {
	return exprs{&expr.Meta{Key: key, Register: 1}, &expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: value}}
}

func padded(link string) []byte {
	name := make([]byte, unix.IFNAMSIZ)
	copy(name, link)
	return name
}

func from(link string) exprs { return meta(expr.MetaKeyIIFNAME, padded(link)) }
func to(link string) exprs   { return meta(expr.MetaKeyOIFNAME, padded(link)) }

func inFamily(family string) exprs {
	if family == ipv4 {
		return meta(expr.MetaKeyNFPROTO, []byte{unix.NFPROTO_IPV4})
	}
	return meta(expr.MetaKeyNFPROTO, []byte{unix.NFPROTO_IPV6})
}

func source(addr netip.Addr) exprs {
	field := &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: 12, Len: 4}
	if addr.Is6() {
		field.Offset, field.Len = 8, 16
	}
	return append(inFamily(familyOf(addr)), field, &expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: addr.AsSlice()})
}

func state(anyOf uint32) exprs {
	zero := make([]byte, 4)
	return exprs{
		&expr.Ct{Key: expr.CtKeySTATE, Register: 1},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 4, Mask: binary.NativeEndian.AppendUint32(nil, anyOf), Xor: zero},
		&expr.Cmp{Op: expr.CmpOpNeq, Register: 1, Data: zero},
	}
}
