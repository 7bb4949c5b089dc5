package fair

import (
	"cmp"
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/utcp-stack/utcp/internal/header"
)

func TestVictimIsTheIdlestOfTheGreediest(t *testing.T) {
	type item struct {
		from     header.Addr
		activeAt time.Duration
	}
	rapid.Check(t, func(t *rapid.T) {
		table := Table[int, *item]{ActiveAt: func(i *item) time.Duration { return i.activeAt }}
		model := map[int]*item{}
		for now := range time.Duration(rapid.IntRange(1, 500).Draw(t, "steps")) {
			key := rapid.IntRange(0, 100).Draw(t, "key")
			switch i := model[key]; {
			case i == nil:
				model[key] = &item{header.Addr{byte(rapid.IntRange(0, 9).Draw(t, "source"))}, now}
				table.Add(key, model[key], model[key].from, now)
			case rapid.Bool().Draw(t, "use"):
				i.activeAt = now
			default:
				delete(model, key)
				table.Remove(key)
			}
			if len(model) == 0 {
				continue
			}
			counts := map[header.Addr]int{}
			for _, i := range model {
				counts[i.from]++
			}
			want := slices.MinFunc(slices.Collect(maps.Values(model)), func(a, b *item) int {
				return cmp.Or(counts[b.from]-counts[a.from], cmp.Compare(a.activeAt, b.activeAt))
			})
			if key, got, _ := table.Victim(); got != want || table.Get(key) != want || table.Len() != len(model) || table.Count(want.from) != counts[want.from] {
				t.Fatalf("the victim is %v, want %v", got, want)
			}
		}
	})
}
