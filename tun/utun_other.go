//go:build unix && !darwin

package tun

func utunName(int) string { return "" }
