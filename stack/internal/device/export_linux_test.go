package device

import "os"

type Queue = tunQueue

var Send, CloseQueue = (*tunQueue).send, (*tunQueue).close

func NewQueue(f *os.File, onRefusal func()) (*Queue, error) {
	return newTUNQueue(f, &limits{onRefusal: onRefusal})
}
