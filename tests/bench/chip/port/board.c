// Starts the interpreter and imports `main`. Files and output go through QEMU's semihosting.
#include <setjmp.h>
#include <string.h>

#include "port.h"
#include "py/builtin.h"
#include "py/gc.h"
#include "py/lexer.h"
#include "py/mperrno.h"
#include "py/stackctrl.h"

enum { OPEN = 1, CLOSE = 2, WRITE = 5, READ = 6, EXIT = 0x18 };
enum { SUCCEEDED = 0x20026, FAILED = 0x20023 };

extern char stack_top[];
static uint32_t heap[1 << 18];  // four times a Pico's, so that a node that is too large gets weighed
static int console;

static int semihost(int operation, const void *arguments) {
    register int r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = arguments;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

int host_open(const char *path, int mode) {
    return semihost(OPEN, (uintptr_t[]){(uintptr_t)path, mode, strlen(path)});
}

size_t host_read(int file, void *data, size_t size) {
    return size - semihost(READ, (uintptr_t[]){file, (uintptr_t)data, size});
}

void host_write(int file, const void *data, size_t size) {
    semihost(WRITE, (uintptr_t[]){file, (uintptr_t)data, size});
}

void mp_hal_stdout_tx_strn_cooked(const char *text, size_t size) {
    host_write(console, text, size);
}

static NORETURN void leave(uintptr_t reason) {
    for (;;) {
        semihost(EXIT, (void *)reason);
    }
}

static NORETURN void fault(void) {
    mp_print_str(&mp_plat_print, "The processor faulted.\n");
    leave(FAILED);
}

void nlr_jump_fail(void *exception) {
    mp_obj_print_exception(&mp_plat_print, exception);
    leave(FAILED);
}

mp_import_stat_t mp_import_stat(const char *path) {
    int file = host_open(path, FOR_READING);
    if (file < 0) {
        return MP_IMPORT_STAT_NO_EXIST;
    }
    semihost(CLOSE, &file);
    return strchr(path, '.') ? MP_IMPORT_STAT_FILE : MP_IMPORT_STAT_DIR;
}

void mp_reader_new_file(mp_reader_t *reader, qstr path) {
    static byte content[1 << 18];  // A file is loaded whole before it imports the next.
    int file = host_open(qstr_str(path), FOR_READING);
    size_t size = host_read(file, content, sizeof content);
    semihost(CLOSE, &file);
    if (size == sizeof content) {
        mp_raise_OSError(MP_ENOBUFS);
    }
    mp_reader_new_mem(reader, content, size, 0);
}

mp_lexer_t *mp_lexer_new_from_file(qstr path) {
    mp_raise_OSError(MP_ENOENT);  // Only compiled files are run.
}

// QEMU crawls when data is written beside code, so native code runs from a copy outside the heap.
// The original stays in the heap, where it weighs as it does on a board.
static void *originals[512];

void *commit_code(void *code, size_t size) {
    static byte *next = (byte *)0x200000;
    static size_t count;
    if (count == MP_ARRAY_SIZE(originals)) {
        mp_raise_OSError(MP_ENOBUFS);
    }
    originals[count++] = code;
    void *copy = memcpy(next, code, size);
    next += (size + 15) & ~15;
    return copy;
}

void gc_collect(void) {
    jmp_buf registers;
    setjmp(registers);
    gc_collect_start();
    gc_collect_root(originals, MP_ARRAY_SIZE(originals));
    gc_collect_root((void **)registers, (stack_top - (char *)registers) / sizeof(void *));
    gc_collect_end();
}

void *thread_states[2] = {&mp_state_ctx.thread};
volatile int core_number;

void mp_thread_mutex_init(mp_thread_mutex_t *mutex) {
}

int mp_thread_mutex_lock(mp_thread_mutex_t *mutex, int wait) {
    return 1;
}

void mp_thread_mutex_unlock(mp_thread_mutex_t *mutex) {
}

void reset(void) {
    console = host_open(":tt", FOR_WRITING);
    count_init();
    mp_stack_set_top(stack_top);
    mp_stack_set_limit(8192 - 256);  // a Pico's
    gc_init(heap, heap + MP_ARRAY_SIZE(heap));
    mp_init();
    nlr_buf_t handler;
    if (nlr_push(&handler)) {
        nlr_jump_fail(handler.ret_val);
    }
    mp_import_name(MP_QSTR_main, mp_const_none, MP_OBJ_NEW_SMALL_INT(0));
    leave(SUCCEEDED);
}

__attribute__((section(".vectors"), used)) static const void *const vectors[] = {stack_top, reset, fault, fault};
