package attach

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// TestFirewallWarnings also runs the commands that each warning suggests.
func TestFirewallWarnings(t *testing.T) {
	const chain = "nft add table inet fw ; add chain inet fw pass { type filter hook forward priority 10 ; "
	for name, c := range map[string]struct {
		setup []string
		want  string
	}{
		"policy":         {[]string{chain + "policy drop ; }"}, "inet fw pass"},
		"final reject":   {[]string{chain + "} ; add chain inet fw last ; add rule inet fw pass jump last ; add rule inet fw last counter reject"}, "inet fw pass"},
		"narrow drop":    {[]string{chain + "} ; add rule inet fw pass tcp dport 25 drop"}, ""},
		"docker":         {[]string{"iptables-nft -P FORWARD DROP", "iptables-nft -A FORWARD -i docker0 -j ACCEPT"}, "(iptables, "},
		"iptables rule":  {[]string{"ip6tables-nft -A FORWARD -j REJECT"}, "(ip6tables, "},
		"legacy":         {[]string{"iptables-legacy -P FORWARD DROP"}, "(iptables-legacy, "},
		"legacy IPv6":    {[]string{"ip6tables-legacy -P FORWARD DROP"}, "(ip6tables-legacy, "},
		"legacy accepts": {[]string{"iptables-legacy -P INPUT DROP"}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHost(t)
			for _, line := range c.setup {
				h.run(line)
			}
			warning := strings.Join(h.mustAttach(nat).Warnings, "\n")
			if !strings.Contains(warning, c.want) || c.want == "" && warning != "" {
				t.Fatalf("got %q, want %q", warning, c.want)
			}
			for _, fix := range strings.Split(warning, "\n")[1:] {
				h.run(strings.Replace(fix, "tables -I", "tables-nft -I", 1))
			}
			if left := h.mustAttach(nat).Warnings; len(left) > 0 {
				t.Errorf("after the fix: %q", left)
			}
			if c.want != "" {
				h.open("").pingPeers()
			}
		})
	}
}

func TestAccessWarnings(t *testing.T) {
	node := filepath.Join(t.TempDir(), "tun")
	must(t, os.WriteFile(node, nil, 0o600))
	for mode, want := range map[os.FileMode]int{0o600: 1, 0o664: 1, 0o666: 0} {
		must(t, os.Chmod(node, mode))
		if got := accessWarnings(node, uint32(os.Getuid())+54321); len(got) != want {
			t.Errorf("mode %o: %q", mode, got)
		}
	}
}
