// Package tcpspec turns the names that people type, such as "paper+reno+no-fack", into TCP settings.
// An arm is one side of a comparison.
package tcpspec

import (
	"fmt"
	"slices"
	"strings"

	"github.com/utcp-stack/utcp/tcp"
)

// Parse reads a profile of [tcp.Profiles], then any of [Parts], joined by "+". Parts apply from
// left to right. Without a profile they start from "default".
//
// "reno" and "tahoe" name profiles when they come first. Reno's congestion control alone is
// "default+reno".
func Parse(spec string) (tcp.Config, error) {
	names := strings.Split(spec, "+")
	config, err := tcp.Profile(names[0])
	if err == nil {
		names = names[1:]
	} else if _, known := findPart(names[0]); !known {
		return tcp.Config{}, fmt.Errorf("unknown profile or part %q: the profiles are %s; the parts, joined by +, are %s",
			names[0], strings.Join(tcp.Profiles(), ", "), strings.Join(Parts(), ", "))
	}
	for _, name := range names {
		if err := apply(&config, name); err != nil {
			return tcp.Config{}, fmt.Errorf("in %q: %w", spec, err)
		}
	}
	if err := config.Validate(); err != nil {
		return tcp.Config{}, fmt.Errorf("in %q: %w", spec, err)
	}
	return config, nil
}

func apply(config *tcp.Config, text string) error {
	p, known := findPart(text)
	switch {
	case !known && slices.Contains(tcp.Profiles(), text):
		return fmt.Errorf("%s is a profile, so it must come first", text)
	case !known:
		return fmt.Errorf("unknown part %q: use one of %s", text, strings.Join(Parts(), ", "))
	}
	return p.apply(config, text)
}
