package buffer

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"pgregory.net/rapid"
)

func TestStreamReturnsWhatWasWrittenInAnyOrder(t *testing.T) {
	data := make([]byte, 40*MaxPageSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	rapid.Check(t, func(t *rapid.T) {
		base := rapid.SampledFrom([]int64{0, 1<<32 - 5000, 1 << 50}).Draw(t, "base")
		size := rapid.IntRange(1000, 3*MaxPageSize).Draw(t, "piece")
		var starts []int
		for at := 0; at < len(data); at += size {
			starts = append(starts, at)
		}
		var s Stream
		budget := NewBudget(rapid.SampledFrom([]int64{8 << 20, 16 << 20, 1 << 30}).Draw(t, "limit"))
		end := base + int64(len(data))
		if got := s.Cover(base, end, budget); got != end {
			t.Fatalf("covered %d of %d", got-base, len(data))
		}
		for _, at := range rapid.Permutation(starts).Draw(t, "order") {
			piece := data[at:min(at+size, len(data))]
			s.Write(base, base+int64(at), piece, budget)
		}
		for _, at := range starts {
			got := make([]byte, min(size, len(data)-at))
			s.Read(base+int64(at), got)
			joined := bytes.Join(s.Slices(nil, base+int64(at), len(got)), nil)
			if want := data[at : at+len(got)]; !bytes.Equal(got, want) || !bytes.Equal(joined, want) {
				t.Fatalf("wrong bytes at %d", at)
			}
			s.Discard(base+int64(at+len(got)), budget)
			s.Cover(base+int64(at+len(got)), end, budget)
			if left := len(data) - at - len(got); int64(s.Held()) != budget.Used() || s.Held() > left+2*budget.PageSize() || s.Held() > s.Floor(budget)+s.Reserved(budget) {
				t.Fatalf("%d held and %d charged for %d bytes", s.Held(), budget.Used(), left)
			}
		}
		if s.Release(budget); budget.Used() != 0 || budget.Reserved() != 0 || s != (Stream{}) {
			t.Fatalf("%d still charged", budget.Used())
		}
	})
}

func TestSpentBudgetLeavesEachStreamAPageAndDatagramsAPart(t *testing.T) {
	const page = MinPageSize
	budget := NewBudget(8 * page)
	var greedy, late Stream
	if got := greedy.Cover(0, 8*page, budget); got != 8*page {
		t.Fatalf("covered %d, want its own page and seven more", got)
	}
	if got := late.Cover(5, 3*page, budget); got != 5+page || late.Reach(5, budget) != got {
		t.Errorf("covered up to %d, want one page", got)
	}
	if !budget.Take(page) || budget.Take(1) {
		t.Error("datagrams did not have exactly the last eighth")
	}
}

func TestSharesLastForHundredsOfHoldersThatNeverGiveBack(t *testing.T) {
	budget := NewBudget(8 << 20)
	if first := budget.Share(0); first < 2<<20 {
		t.Errorf("the first has %d", first)
	}
	for range 150 {
		budget.Force(budget.Share(0))
	}
	if last := budget.Share(0); last < budget.PageSize() {
		t.Errorf("the last has %d", last)
	}
}
