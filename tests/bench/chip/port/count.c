// Counts instructions, in all and by Python function.
// Under `-icount shift=7` an instruction takes 128 ns, which is 3.2 ticks of a timer. So counts are exact.
// The timer wraps after 1,342 million instructions, which are 23 s on a Pico. No one call may take as long.
#include "port.h"

typedef struct {
    uint32_t control, value, reload;
} timer_registers_t;

#define TIMER ((volatile timer_registers_t *)0x40000000)  // counts down

uint32_t excused;

__attribute__((noinline)) mark_t mark(void) {
    return (mark_t){TIMER->value, excused};
}

__attribute__((noinline)) uint32_t count_since(const mark_t *start) {
    uint32_t ticks = start->ticks - TIMER->value;
    return (ticks >> 4) * 5 + ((ticks & 15) * 5 + 8) / 16 - (excused - start->excused);
}

static mark_t started;

static mp_obj_t start(void) {
    started = mark();
    return mp_const_none;
}
MP_DEFINE_CONST_FUN_OBJ_0(start_obj, start);

static mp_obj_t stop(void) {
    return mp_obj_new_int_from_uint(count_since(&started));
}
MP_DEFINE_CONST_FUN_OBJ_0(stop_obj, stop);

// The profiler stands in for the `call` slot of the types of functions, and excuses what it adds.
typedef struct {
    mp_obj_t function;
    uint32_t calls, worst;
    uint64_t inclusive, exclusive;
} entry_t;

static entry_t entries[2048];
static uint32_t in_callees;  // of the function that is running
static uint32_t added_inside, added_outside;

static entry_t *entry_of(mp_obj_t function) {
    for (size_t probe = 0; probe < MP_ARRAY_SIZE(entries); probe++) {
        entry_t *entry = &entries[((uintptr_t)function / 16 + probe) % MP_ARRAY_SIZE(entries)];
        if (!entry->function || entry->function == function) {
            entry->function = function;
            return entry;
        }
    }
    mp_raise_ValueError(MP_ERROR_TEXT("too many functions to profile"));
}

__attribute__((noipa)) static mp_obj_t timed(
    mp_obj_t function, size_t count, size_t keywords, const mp_obj_t *arguments, mp_call_fun_t call) {
    uint32_t in_siblings = in_callees;
    in_callees = 0;
    mark_t entered = mark();
    mp_obj_t result = call(function, count, keywords, arguments);
    uint32_t taken = count_since(&entered) - added_inside;
    mark_t left = mark();
    entry_t *entry = entry_of(function);
    entry->calls++;
    entry->worst = MAX(entry->worst, taken);
    entry->inclusive += taken;
    entry->exclusive += taken - in_callees;
    in_callees = in_siblings + taken;
    excused += count_since(&left) + added_outside;
    return result;
}

#define TIMED(name)                                                                                       \
    static volatile mp_call_fun_t plain_##name;                                                           \
    static mp_obj_t timed_##name(mp_obj_t function, size_t count, size_t keywords, const mp_obj_t *args) { \
        return timed(function, count, keywords, args, plain_##name);                                      \
    }
TIMED(bc)
TIMED(viper)
TIMED(native)
TIMED(nothing)

// The types are constant, but QEMU keeps them in RAM.
__attribute__((noipa)) static mp_call_fun_t *call_slot(const mp_obj_type_t *type) {
    return (mp_call_fun_t *)&type->slots[type->slot_index_call - 1];
}

void set_profiling(bool on) {
    *call_slot(&mp_type_fun_bc) = on ? timed_bc : plain_bc;
    *call_slot(&mp_type_fun_viper) = on ? timed_viper : plain_viper;
    *call_slot(&mp_type_fun_native) = on ? timed_native : plain_native;
}

// Returns the address, calls, worst, inclusive and exclusive instructions of each function.
static mp_obj_t profile(void) {
    mp_obj_t rows = mp_obj_new_list(0, NULL);
    for (entry_t *entry = entries; entry < entries + MP_ARRAY_SIZE(entries); entry++) {
        if (entry->calls) {
            mp_obj_t row[] = {
                mp_obj_id(entry->function), mp_obj_new_int(entry->calls), mp_obj_new_int(entry->worst),
                mp_obj_new_int_from_ull(entry->inclusive), mp_obj_new_int_from_ull(entry->exclusive),
            };
            mp_obj_list_append(rows, mp_obj_new_tuple(MP_ARRAY_SIZE(row), row));
        }
    }
    return rows;
}
MP_DEFINE_CONST_FUN_OBJ_0(profile_obj, profile);

static mp_obj_t nothing(mp_obj_t function, size_t count, size_t keywords, const mp_obj_t *arguments) {
    return function;
}

__attribute__((noipa)) static uint32_t cost_of(mp_call_fun_t call) {
    mark_t before = mark();
    call(mp_const_none, 0, 0, NULL);
    return count_since(&before);
}

void count_init(void) {
    TIMER->reload = TIMER->value = UINT32_MAX;
    TIMER->control = 1;
    plain_bc = *call_slot(&mp_type_fun_bc);
    plain_viper = *call_slot(&mp_type_fun_viper);
    plain_native = *call_slot(&mp_type_fun_native);
    plain_nothing = nothing;
    added_outside = cost_of(timed_nothing) - cost_of(nothing);
    entry_t *entry = entry_of(mp_const_none);
    added_inside = entry->worst;
    *entry = (entry_t){0};
}
