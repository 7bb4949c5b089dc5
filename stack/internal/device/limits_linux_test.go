package device

import "testing"

func TestOnlyRecentKernelsGetJumboSegments(t *testing.T) {
	for release, want := range map[string]bool{
		"4.4.0": false, "5.15.0-91-generic": false, "6.6.87.2-microsoft-standard-WSL2": false, "unknown": false,
		"6.7.0": true, "6.12+deb13-amd64": true, "7.0.0-rc1": true,
	} {
		if got := takesJumbos(release); got != want {
			t.Errorf("%s: %v", release, got)
		}
	}
}
