package attach

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

const recordVersion = 1

// record is the stored account of what was changed in one network namespace.
type record struct {
	Version     int        `json:"version"`
	Namespace   identity   `json:"namespace"`
	Attachments []*entry   `json:"attachments"`
	Sysctls     []*setting `json:"sysctls"` // in the order of setting

	path string
}

type entry struct {
	Attachment
	Complete bool `json:"complete"` // false while being made or removed
}

// identity tells a namespace from earlier ones that had the same inode number.
type identity struct {
	Boot   string `json:"boot_id"`
	Cookie uint64 `json:"cookie"` // 0 before Linux 5.14
}

func stateDir() string { return cmp.Or(os.Getenv("UTCP_STATE_DIR"), "/run/utcp") }

func emptyRecord() (*record, error) {
	var st unix.Stat_t
	if err := unix.Stat("/proc/thread-self/ns/net", &st); err != nil {
		return nil, fmt.Errorf("identify the network namespace: %w", err)
	}
	boot, err := readSysctl("kernel/random/boot_id")
	if err != nil {
		return nil, err
	}
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer unix.Close(fd)
	cookie, _ := unix.GetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_NETNS_COOKIE)
	return &record{
		Version:   recordVersion,
		Namespace: identity{boot, cookie},
		path:      filepath.Join(stateDir(), fmt.Sprintf("net-%d.json", st.Ino)),
	}, nil
}

// load reads this namespace's record. A missing or stale one is empty.
func load() (*record, error) {
	empty, err := emptyRecord()
	if err != nil {
		return nil, err
	}
	data, err := os.ReadFile(empty.path)
	if errors.Is(err, os.ErrNotExist) {
		return empty, nil
	}
	if err != nil {
		return nil, err
	}
	rec := &record{path: empty.path}
	err = json.Unmarshal(data, rec) // fills in the version even if other fields have changed type
	switch {
	case rec.Version > recordVersion:
		return nil, fmt.Errorf("%s has version %d, and this utcp knows %d: use the newer utcp that wrote it", rec.path, rec.Version, recordVersion)
	case err != nil:
		return nil, fmt.Errorf("%s is damaged: %w", rec.path, err)
	case !rec.valid():
		return nil, fmt.Errorf("%s is damaged: it is not a record that utcp writes", rec.path)
	case rec.Namespace != empty.Namespace:
		return empty, nil
	}
	return rec, nil
}

func (r *record) valid() bool {
	badEntry := func(e *entry) bool { return e == nil || !linkName.MatchString(e.Name) || !linkName.MatchString(e.NIC) }
	badSetting := func(s *setting) bool { return s == nil || !strings.HasPrefix(filepath.Clean(s.Key), "net/") }
	return r.Version == recordVersion && !slices.ContainsFunc(r.Attachments, badEntry) && !slices.ContainsFunc(r.Sysctls, badSetting)
}

// save replaces the file in one step, so that readers need no lock.
func (r *record) save() error {
	if len(r.Attachments) == 0 {
		return os.Remove(r.path)
	}
	data, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(r.path), ".net-*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(f.Name()) }() // gone already if all went well
	_, err = f.Write(append(data, '\n'))
	if err := errors.Join(err, f.Chmod(0o644), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), r.path)
}

// lock keeps other writers out. Only its owner can open the file, so no other
// user can hold it.
func lock() (unlock func(), err error) {
	dir := stateDir()
	if _, err := os.Stat(dir); err != nil {
		// Chmod, because every user must find the record whatever root's umask.
		if err := cmp.Or(os.MkdirAll(dir, 0o755), os.Chmod(dir, 0o755)); err != nil {
			return nil, fmt.Errorf("%w (UTCP_STATE_DIR names another directory)", err)
		}
	}
	f, err := os.OpenFile(filepath.Join(dir, "lock"), os.O_CREATE|os.O_RDWR|unix.O_NOFOLLOW, 0o600)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX); err != nil {
		f.Close()
		return nil, fmt.Errorf("lock %s: %w", f.Name(), err)
	}
	return func() { f.Close() }, nil
}

// choose returns the named entry, or for the empty name the only one.
func (r *record) choose(name string) (*entry, error) {
	var names []string
	for _, e := range r.Attachments {
		if e.Name == name || name == "" && len(r.Attachments) == 1 {
			return e, nil
		}
		names = append(names, e.Name)
	}
	switch list := strings.Join(names, ", "); {
	case len(names) == 0:
		return nil, fmt.Errorf("%w: run 'sudo utcp attach --nic NAME'", ErrNotAttached)
	case name == "":
		return nil, fmt.Errorf("several devices are attached: name one of %s", list)
	default:
		return nil, fmt.Errorf("%q is %w; attached: %s", name, ErrNotAttached, list)
	}
}

// release drops an attachment, and returns the settings that only it needed.
func (r *record) release(name string) (unused []*setting) {
	r.Attachments = slices.DeleteFunc(r.Attachments, func(e *entry) bool { return e.Name == name })
	var kept []*setting
	for _, s := range r.Sysctls {
		if s.Users = slices.DeleteFunc(s.Users, func(u string) bool { return u == name }); len(s.Users) > 0 {
			kept = append(kept, s)
		} else {
			unused = append(unused, s)
		}
	}
	r.Sysctls = kept
	return unused
}
