// Package peers plays one table of scripted peers, most of them sloppy, against a stack and against
// the kernel. Both must answer as the script says, so the kernel vouches for what is expected.
package peers
