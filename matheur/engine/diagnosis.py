def diagnose(program, verdict, deadline):
    return ""
