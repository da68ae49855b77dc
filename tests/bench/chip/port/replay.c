// The module `chip`. Its `play` makes the calls in the file `tape` to a node, with the heap locked.
// It writes their instructions to `counts`, and what they put out to `outputs`. `tape.py` has the formats.
#include <string.h>

#include "port.h"
#include "py/binary.h"
#include "py/gc.h"
#include "py/objarray.h"

enum { END, CALL, PROFILED_CALL, STORE };
enum { INT, NONE, FALSE, TRUE, BYTES };
#define MOST_ARGUMENTS 12
#define MOST_BYTES 16384

typedef struct {
    int file;
    size_t at, end;
    byte data[1 << 16];
} stream_t;

static stream_t tape, counts, outputs;

static byte get_byte(void) {
    if (tape.at == tape.end) {
        tape.at = 0;
        tape.end = host_read(tape.file, tape.data, sizeof tape.data);
        if (!tape.end) {
            mp_raise_type(&mp_type_EOFError);
        }
    }
    return tape.data[tape.at++];
}

static int32_t get_word(void) {
    uint32_t word = 0;
    for (int shift = 0; shift < 32; shift += 8) {
        word |= (uint32_t)get_byte() << shift;
    }
    return word;
}

static mp_obj_t get_value(size_t position) {
    static mp_obj_array_t arrays[MOST_ARGUMENTS];
    static byte contents[MOST_ARGUMENTS][MOST_BYTES];
    byte kind = get_byte();
    int32_t word = get_word();
    if (kind != BYTES) {
        return kind == INT ? mp_obj_new_int(word) : kind == NONE ? mp_const_none : mp_obj_new_bool(kind == TRUE);
    }
    if (word > MOST_BYTES) {
        mp_raise_ValueError(MP_ERROR_TEXT("an argument is too long"));
    }
    for (int32_t at = 0; at < word; at++) {
        contents[position][at] = get_byte();
    }
    arrays[position] = (mp_obj_array_t){{&mp_type_bytearray}, BYTEARRAY_TYPECODE, 0, word, contents[position]};
    return MP_OBJ_FROM_PTR(&arrays[position]);
}

static void flush(stream_t *stream) {
    host_write(stream->file, stream->data, stream->at);
    stream->at = 0;
}

static void put(stream_t *stream, const void *data, size_t size) {
    for (const byte *next = data; size--; next++) {
        if (stream->at == sizeof stream->data) {
            flush(stream);
        }
        stream->data[stream->at++] = *next;
    }
}

static void put_head(byte kind, int32_t word) {
    put(&outputs, &kind, 1);
    put(&outputs, &word, 4);
}

static void put_bytes(const void *data, size_t size) {
    put_head(BYTES, size);
    put(&outputs, data, size);
}

static void put_value(mp_obj_t value) {
    mp_buffer_info_t buffer;
    if (mp_obj_is_int(value)) {
        put_head(INT, mp_obj_get_int(value));
    } else if (value == mp_const_none || mp_obj_is_bool(value)) {
        put_head(value == mp_const_none ? NONE : value == mp_const_true ? TRUE : FALSE, 0);
    } else {
        mp_get_buffer_raise(value, &buffer, MP_BUFFER_READ);
        put_bytes(buffer.buf, buffer.len);
    }
}

static mp_obj_t item(mp_obj_t tuple, size_t index) {
    return ((mp_obj_tuple_t *)MP_OBJ_TO_PTR(tuple))->items[index];
}

static size_t length(mp_obj_t tuple) {
    return ((mp_obj_tuple_t *)MP_OBJ_TO_PTR(tuple))->len;
}

static void call(mp_obj_t node, qstr method, bool profiled) {
    mp_obj_t arguments[2 + MOST_ARGUMENTS];
    size_t count = get_byte();
    if (count > MOST_ARGUMENTS) {
        mp_raise_ValueError(MP_ERROR_TEXT("too many arguments"));
    }
    for (size_t position = 0; position < count; position++) {
        arguments[2 + position] = get_value(position);
    }
    set_profiling(profiled);
    gc_lock();
    mark_t start = mark();
    mp_load_method(node, method, arguments);
    mp_obj_t result = mp_call_method_n_kw(count, 0, arguments);
    uint32_t instructions = count_since(&start);
    gc_unlock();
    set_profiling(false);
    put(&counts, &instructions, 4);
    put_value(result);
}

static void put_state(mp_obj_t owners, mp_obj_t watched) {
    for (size_t index = 0; index < length(watched); index++) {
        put_value(mp_load_attr(item(owners, 0), mp_obj_str_get_qstr(item(watched, index))));
    }
    for (size_t index = 1; index < length(owners); index++) {
        mp_buffer_info_t wire;
        mp_get_buffer_raise(mp_load_attr(item(owners, index), MP_QSTR_wire), &wire, MP_BUFFER_READ);
        put_bytes(wire.buf, mp_obj_get_int(mp_load_attr(item(owners, index), MP_QSTR_pending)));
    }
}

// Plays one boot. All are tuples: the node and its ports, the tape's names, and the attributes to put out.
static mp_obj_t play(mp_obj_t owners, mp_obj_t names, mp_obj_t watched) {
    if (!tape.file) {
        tape.file = host_open("tape", FOR_READING);
        counts.file = host_open("counts", FOR_WRITING);
        outputs.file = host_open("outputs", FOR_WRITING);
    }
    nlr_buf_t handler;
    bool failed = nlr_push(&handler);
    if (!failed) {
        for (byte kind; (kind = get_byte()) != END;) {
            qstr name = mp_obj_str_get_qstr(item(names, get_byte()));
            if (kind == STORE) {
                mp_obj_t owner = item(owners, get_byte());
                mp_store_attr(owner, name, get_value(0));
            } else {
                call(item(owners, 0), name, kind == PROFILED_CALL);
                put_state(owners, watched);
            }
        }
        nlr_pop();
    }
    flush(&counts);
    flush(&outputs);
    if (failed) {
        nlr_jump_fail(handler.ret_val);
    }
    return mp_const_none;
}
static MP_DEFINE_CONST_FUN_OBJ_3(play_obj, play);

static const mp_rom_map_elem_t module_table[] = {
    {MP_ROM_QSTR(MP_QSTR___name__), MP_ROM_QSTR(MP_QSTR_chip)},
    {MP_ROM_QSTR(MP_QSTR_play), MP_ROM_PTR(&play_obj)},
    {MP_ROM_QSTR(MP_QSTR_profile), MP_ROM_PTR(&profile_obj)},
    {MP_ROM_QSTR(MP_QSTR_start), MP_ROM_PTR(&start_obj)},
    {MP_ROM_QSTR(MP_QSTR_stop), MP_ROM_PTR(&stop_obj)},
};
static MP_DEFINE_CONST_DICT(module_globals, module_table);
const mp_obj_module_t chip_module = {{&mp_type_module}, (mp_obj_dict_t *)&module_globals};
MP_REGISTER_MODULE(MP_QSTR_chip, chip_module);
