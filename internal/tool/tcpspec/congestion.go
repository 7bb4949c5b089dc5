package tcpspec

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/utcp-stack/utcp/tcp"
	"github.com/utcp-stack/utcp/tcp/congestion"
)

var controllers = []part{
	controller("cubic", congestion.NewCUBIC),
	controller("reno", congestion.NewReno),
	controller("bic", congestion.NewBIC),
	controller("bbr", congestion.NewBBR),
	controller("bbr1", congestion.NewBBRv1),
	{"aimd:INCREASE:DECREASE", setAIMD},
}

func controller(name string, build func() congestion.Controller) part {
	return toggle(name, func(c *tcp.Config) { c.Congestion = build })
}

func setAIMD(c *tcp.Config, args []string) (err error) {
	var factors [2]float64
	for i, arg := range args {
		if factors[i], err = strconv.ParseFloat(arg, 64); err != nil {
			return fmt.Errorf("%q is not a number: Reno would be aimd:1:0.5", arg)
		}
	}
	c.Congestion, err = congestion.AIMD(factors[0], factors[1])
	return err
}

// Congestion returns the constructor of one of [CongestionNames].
func Congestion(name string) (func() congestion.Controller, error) {
	p, known := find(controllers, name)
	if !known {
		return nil, fmt.Errorf("unknown congestion control %q: use one of %s", name, strings.Join(CongestionNames(), ", "))
	}
	var config tcp.Config
	err := p.apply(&config, name)
	return config.Congestion, err
}

// CongestionNames lists the congestion controls. Words in capitals stand for numbers.
func CongestionNames() []string { return usages(controllers) }
