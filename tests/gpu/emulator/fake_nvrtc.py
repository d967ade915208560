"""Stands in for CuPy's bindings of NVRTC. Its machine code is the source, which the emulator builds on loading."""

compiled = []  # the options of each compilation in this process


class NVRTCError(RuntimeError):
    pass


def getVersion():
    return 12, 9


def getSupportedArchs():
    return 70, 80, 90


def createProgram(source, name, headers, include_names):
    return source


def compileProgram(program, options):
    compiled.append(options)


def getCUBIN(program):
    return program.encode()


getPTX = getCUBIN


def getProgramLog(program):
    return ""


def destroyProgram(program):
    pass
