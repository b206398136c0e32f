/* The codec's work on ordinary messages, in C. Nothing here refuses a message or words an error: at anything unusual a
 * function gives up, and the Python that called it decides. The results are the same with and without this module. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdbool.h>
#include <string.h>

#define SOH '\x01'
#define TRAILER_BYTES 7 /* 10=nnn and SOH */
#define MOST_FIELDS 128
#define MOST_FILLED_BYTES 2048

/* The bytes that are still to be read. Every read goes through `take` or `take_number`, which stop at `end`. */
typedef struct {
    const char *at, *end;
} Cursor;

#define TAKE(cursor, literal) take(cursor, literal, sizeof(literal) - 1)

static inline bool take(Cursor *cursor, const char *wanted, Py_ssize_t size) {
    if (cursor->end - cursor->at < size || memcmp(cursor->at, wanted, size) != 0) return false;
    cursor->at += size;
    return true;
}

/* A number from 1 to 999,999,999 with no leading zero, or else 0. */
static inline Py_ssize_t take_number(Cursor *cursor) {
    Py_ssize_t number = 0;
    for (int digits = 0; cursor->at < cursor->end && *cursor->at >= '0' && *cursor->at <= '9'; digits++) {
        if (digits == 9 || (number == 0 && *cursor->at == '0')) return 0;
        number = number * 10 + (*cursor->at++ - '0');
    }
    return number;
}

static inline Cursor over(PyObject *bytes) {
    return (Cursor){PyBytes_AS_STRING(bytes), PyBytes_AS_STRING(bytes) + PyBytes_GET_SIZE(bytes)};
}

static inline Cursor over_ascii(PyObject *text) {
    return (Cursor){PyUnicode_DATA(text), (char *)PyUnicode_DATA(text) + PyUnicode_GET_LENGTH(text)};
}

static inline bool is_latin1(PyObject *text) {
    return PyUnicode_Check(text) && PyUnicode_KIND(text) == PyUnicode_1BYTE_KIND;
}

static inline bool is_ascii(PyObject *text) { return PyUnicode_CheckExact(text) && PyUnicode_IS_ASCII(text); }

static inline char *put(char *to, const void *from, Py_ssize_t size) { return (char *)memcpy(to, from, size) + size; }

/* Writes backwards from `end`, which needs room for 20 digits before it. Returns where the number starts. */
static char *put_number_before(char *end, unsigned long long number) {
    do *--end = '0' + number % 10;
    while (number /= 10);
    return end;
}

static void put_trailer(char *to, const char *frame, Py_ssize_t size) {
    unsigned char sum = 0;
    for (Py_ssize_t index = 0; index < size; index++) sum += (unsigned char)frame[index];
    put(to, (char[]){'1', '0', '=', '0' + sum / 100, '0' + sum / 10 % 10, '0' + sum % 10, SOH}, TRAILER_BYTES);
}

/* The size of the FIX 4 frame that starts here, if all of it is there and its trailer is where tag 9 says. Else 0. */
static Py_ssize_t frame_size(Cursor cursor) {
    const char *start = cursor.at;
    if (!TAKE(&cursor, "8=FIX.4.") || !take_number(&cursor) || cursor.at - start != 9) return 0;
    if (!TAKE(&cursor, "\0019=")) return 0;
    Py_ssize_t body = take_number(&cursor);
    if (!body || !TAKE(&cursor, "\001") || cursor.end - cursor.at < body + TRAILER_BYTES) return 0;
    cursor.at += body - 1;
    if (!TAKE(&cursor, "\00110=") || memchr(cursor.at, SOH, 4) != cursor.at + 3) return 0;
    return cursor.at + 4 - start;
}

static PyObject *wrong_arguments(void) {
    PyErr_SetString(PyExc_TypeError, "wrong arguments: see _shortcuts.pyi");
    return NULL;
}

static PyObject *cut_frames(PyObject *module, PyObject *args) {
    PyObject *buffer, *frames;
    Py_ssize_t limit, size;
    if (!PyArg_ParseTuple(args, "Sn", &buffer, &limit) || !(frames = PyList_New(0))) return NULL;
    Cursor cursor = over(buffer);
    for (; (size = frame_size(cursor)) && size <= limit; cursor.at += size) {
        PyObject *frame = PyBytes_FromStringAndSize(cursor.at, size);
        if (!frame || PyList_Append(frames, frame) < 0) {
            Py_XDECREF(frame);
            Py_DECREF(frames);
            return NULL;
        }
        Py_DECREF(frame);
    }
    return Py_BuildValue("Nn", frames, (Py_ssize_t)(cursor.at - PyBytes_AS_STRING(buffer)));
}

typedef struct {
    Py_ssize_t tag;
    Cursor value;
} Field;

/* Returns how many fields there are, or 0 if one is malformed or its tag is not in `plain_tags`. */
static int find_fields(Cursor cursor, PyObject *plain_tags, Field *fields) {
    int count = 0;
    while (cursor.at < cursor.end) {
        Py_ssize_t tag = take_number(&cursor);
        if (!tag || tag >= PyTuple_GET_SIZE(plain_tags) || PyTuple_GET_ITEM(plain_tags, tag) == Py_None) return 0;
        if (count == MOST_FIELDS || !TAKE(&cursor, "=")) return 0;
        const char *end = memchr(cursor.at, SOH, cursor.end - cursor.at);
        if (!end) return 0;
        fields[count++] = (Field){tag, {cursor.at, end}};
        cursor.at = end + 1;
    }
    return count;
}

static PyObject *text_of(Cursor cursor) { return PyUnicode_DecodeLatin1(cursor.at, cursor.end - cursor.at, NULL); }

static PyObject *parse(PyObject *module, PyObject *const *args, Py_ssize_t given) {
    if (given != 2 || !PyTuple_Check(args[1])) return wrong_arguments();
    if (!PyBytes_Check(args[0])) Py_RETURN_NONE;
    Cursor frame = over(args[0]);
    Py_ssize_t size = frame.end - frame.at, seq = 0;
    if (!size || frame_size(frame) != size) Py_RETURN_NONE;
    char trailer[TRAILER_BYTES];
    put_trailer(trailer, frame.at, size - TRAILER_BYTES);
    if (memcmp(trailer, frame.end - TRAILER_BYTES, TRAILER_BYTES) != 0) Py_RETURN_NONE;
    Field found[MOST_FIELDS];
    int count = find_fields(frame, args[1], found);
    if (count < 4 || found[2].tag != 35 || found[2].value.at == found[2].value.end) Py_RETURN_NONE;
    for (int index = 0; index < count; index++) {
        if (found[index].tag != 34) continue;
        Cursor digits = found[index].value;
        seq = take_number(&digits);
        if (digits.at != digits.end) seq = 0;
        break;
    }
    if (!seq) Py_RETURN_NONE;

    PyObject *raw = text_of(frame), *number = PyLong_FromSsize_t(seq), *parts = NULL;
    PyObject *tags = PyTuple_New(count), *values = PyList_New(count), *fields = PyDict_New();
    bool made = raw && number && tags && values && fields;
    for (int index = 0; made && index < count; index++) {
        PyObject *tag = PyTuple_GET_ITEM(args[1], found[index].tag), *value = text_of(found[index].value);
        PyTuple_SET_ITEM(tags, index, Py_NewRef(tag));
        PyList_SET_ITEM(values, index, value);
        made = value && PyDict_SetDefault(fields, tag, value);
    }
    if (made) parts = PyTuple_Pack(6, raw, tags, values, fields, PyList_GET_ITEM(values, 2), number);
    Py_XDECREF(raw);
    Py_XDECREF(number);
    Py_XDECREF(tags);
    Py_XDECREF(values);
    Py_XDECREF(fields);
    return parts;
}

static PyObject *encode_frame(PyObject *module, PyObject *const *args, Py_ssize_t given) {
    if (given != 2) return wrong_arguments();
    if (!is_latin1(args[0]) || !is_latin1(args[1])) Py_RETURN_NONE;
    Py_ssize_t version_size = PyUnicode_GET_LENGTH(args[0]), body_size = PyUnicode_GET_LENGTH(args[1]);
    char room[20], *digits = put_number_before(room + sizeof room, body_size);
    Py_ssize_t digit_count = room + sizeof room - digits, size = 2 + version_size + 3 + digit_count + 1 + body_size;
    PyObject *frame = PyBytes_FromStringAndSize(NULL, size + TRAILER_BYTES);
    if (!frame) return NULL;
    char *to = put(PyBytes_AS_STRING(frame), "8=", 2);
    to = put(put(to, PyUnicode_DATA(args[0]), version_size), "\0019=", 3);
    to = put(put(to, digits, digit_count), "\001", 1);
    put_trailer(put(to, PyUnicode_DATA(args[1]), body_size), PyBytes_AS_STRING(frame), size);
    return frame;
}

/* Copies a frame with `|` for SOH. False if it has a byte to escape, or perhaps a secret to mask (96, 554 or 925). */
static bool put_readable(char *restrict to, const unsigned char *restrict frame, Py_ssize_t size) {
    unsigned char unusual = 0;
    for (Py_ssize_t index = 0; index < size; index++) {
        unsigned char byte = frame[index];
        unusual |= ((byte < ' ') & (byte != SOH)) | (byte > '~') | (byte == '|') | (byte == '\\');
        to[index] = byte == SOH ? '|' : byte;
    }
    for (Py_ssize_t index = 2; index < size; index++) {
        unsigned char tens = frame[index - 2], units = frame[index - 1];
        unsigned char secret = (tens == '9') & (units == '6');
        unusual |= (frame[index] == '=') & secret;
    }
    for (Py_ssize_t index = 3; index < size; index++) {
        unsigned char hundreds = frame[index - 3], tens = frame[index - 2], units = frame[index - 1];
        unsigned char secret = (hundreds == '5') & (tens == '5') & (units == '4');
        secret |= (hundreds == '9') & (tens == '2') & (units == '5');
        unusual |= (frame[index] == '=') & secret;
    }
    return !unusual;
}

static PyObject *readable_lines(PyObject *module, PyObject *const *args, Py_ssize_t given) {
    if (given != 2) return wrong_arguments();
    PyObject *frames = args[0], *prefix = args[1];
    if (!PyList_CheckExact(frames) || !is_ascii(prefix)) Py_RETURN_NONE;
    Py_ssize_t count = PyList_GET_SIZE(frames), prefix_size = PyUnicode_GET_LENGTH(prefix), size = 0;
    for (Py_ssize_t index = 0; index < count; index++) {
        if (!PyBytes_Check(PyList_GET_ITEM(frames, index)) || size > PY_SSIZE_T_MAX / 4) Py_RETURN_NONE;
        size += prefix_size + PyBytes_GET_SIZE(PyList_GET_ITEM(frames, index)) + 1;
    }
    PyObject *lines = PyUnicode_New(size, 127);
    if (!lines) return NULL;
    char *to = PyUnicode_DATA(lines);
    for (Py_ssize_t index = 0; index < count; index++) {
        Cursor frame = over(PyList_GET_ITEM(frames, index));
        to = put(to, PyUnicode_DATA(prefix), prefix_size);
        if (!put_readable(to, (const unsigned char *)frame.at, frame.end - frame.at)) {
            Py_DECREF(lines);
            Py_RETURN_NONE;
        }
        to = put(to + (frame.end - frame.at), "\n", 1);
    }
    return lines;
}

/* The characters of ASCII text, or of a whole number from 0 up, put before `room_end`. `at` is NULL for the rest. */
static Cursor spelled(PyObject *value, char *room_end) {
    if (is_ascii(value)) return over_ascii(value);
    int overflow = 0;
    long long number = PyLong_CheckExact(value) ? PyLong_AsLongLongAndOverflow(value, &overflow) : -1;
    return (Cursor){number < 0 ? NULL : put_number_before(room_end, number), room_end};
}

/* Returns the size written to `filled`, or -1 unless the template has one `%s` for each value and all of it fits. */
static Py_ssize_t put_filled(char *filled, PyObject *template, PyObject *values) {
    Cursor rest = over_ascii(template);
    Py_ssize_t used = 0, spare = MOST_FILLED_BYTES - PyUnicode_GET_LENGTH(template);
    char *to = filled, room[20];
    while (spare >= 0 && rest.at < rest.end) {
        if (*rest.at != '%') {
            *to++ = *rest.at++;
            continue;
        }
        if (!TAKE(&rest, "%s") || used == PyTuple_GET_SIZE(values)) return -1;
        Cursor value = spelled(PyTuple_GET_ITEM(values, used++), room + sizeof room);
        if (!value.at || (spare -= value.end - value.at) < 0) return -1;
        to = put(to, value.at, value.end - value.at);
    }
    return spare >= 0 && used == PyTuple_GET_SIZE(values) ? to - filled : -1;
}

static PyObject *fill(PyObject *template, PyObject *values) {
    if (!PyUnicode_Check(template)) Py_RETURN_NOTIMPLEMENTED;
    char filled[MOST_FILLED_BYTES];
    Py_ssize_t size = PyUnicode_IS_ASCII(template) && PyTuple_Check(values) ? put_filled(filled, template, values) : -1;
    if (size < 0) return PyUnicode_Format(template, values);
    PyObject *text = PyUnicode_New(size, 127);
    if (text) put(PyUnicode_DATA(text), filled, size);
    return text;
}

static PyNumberMethods template_operators = {.nb_remainder = fill};

static PyTypeObject Template = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "firmup_fix._shortcuts.Template",
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_as_number = &template_operators,
};

#define FAST(function) ((PyCFunction)(void (*)(void))(function))

static PyMethodDef functions[] = {
    {"cut_frames", cut_frames, METH_VARARGS, NULL},
    {"parse", FAST(parse), METH_FASTCALL, NULL},
    {"encode_frame", FAST(encode_frame), METH_FASTCALL, NULL},
    {"readable_lines", FAST(readable_lines), METH_FASTCALL, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "firmup_fix._shortcuts",
    .m_size = -1,
    .m_methods = functions,
};

PyMODINIT_FUNC PyInit__shortcuts(void) {
    Template.tp_base = &PyUnicode_Type;
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddType(module, &Template) < 0) Py_CLEAR(module);
    return module;
}
