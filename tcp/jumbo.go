package tcp

import "github.com/utcp-stack/utcp/internal/header"

// trialBurst is the size of a first jumbo segment, which costs little if it is lost.
const trialBurst = 2 * maxBurst

// jumbo decides whether to send segments that are too long for an IP header's length field. A filter
// may drop those, so the first goes alone, and more follow only once it has been acknowledged.
type jumbo struct {
	trialEnd uint32 // the low bits of the offset that follows the first
	allowed  bool   // the peer takes them
	stage    uint8
}

const (
	jumboUntried = iota
	jumboOnTrial
	jumboProven
	jumboGivenUp
)

// limit returns the most payload that one segment may have.
func (j *jumbo) limit() int {
	switch {
	case j.allowed && j.stage == jumboProven:
		return header.MaxJumbo
	case j.allowed && j.stage == jumboUntried:
		return trialBurst
	}
	return maxBurst
}

// sent follows a jumbo segment that ends at that offset.
func (j *jumbo) sent(end int64) {
	if j.stage == jumboUntried {
		j.stage, j.trialEnd = jumboOnTrial, uint32(end)
	}
}

func (j *jumbo) acknowledged(una int64) {
	if j.stage == jumboOnTrial && int32(uint32(una)-j.trialEnd) >= 0 {
		j.stage = jumboProven
	}
}

// lost follows any loss, and reports whether that was of the trial.
func (j *jumbo) lost() (trial bool) {
	trial, j.stage = j.stage == jumboOnTrial, jumboGivenUp
	return trial
}
