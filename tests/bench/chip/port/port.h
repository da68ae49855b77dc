#include "py/runtime.h"

// board.c: files in QEMU's working folder.
enum { FOR_READING = 1, FOR_WRITING = 5 };
int host_open(const char *path, int mode);
size_t host_read(int file, void *data, size_t size);
void host_write(int file, const void *data, size_t size);

// count.c
typedef struct {
    uint32_t ticks;
    uint32_t excused;
} mark_t;

extern uint32_t excused;  // instructions that have run, and do not count
void count_init(void);
mark_t mark(void);
uint32_t count_since(const mark_t *start);
void set_profiling(bool on);
MP_DECLARE_CONST_FUN_OBJ_0(start_obj);
MP_DECLARE_CONST_FUN_OBJ_0(stop_obj);
MP_DECLARE_CONST_FUN_OBJ_0(profile_obj);
