//go:build !unix

package readable

import "io"

// Of returns nil, since only Unix has a way.
func Of(io.Reader) Await { return nil }
